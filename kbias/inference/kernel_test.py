"""Where pickles of release 0.1.0 look for `KernelTest`."""

from kbias.inference.kernel.component import KernelTest as KernelTest
