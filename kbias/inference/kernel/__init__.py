"""The paper's kernel test."""
