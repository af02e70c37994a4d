# kbias from R. It needs the jsonlite package, and the `kbias` command on the PATH.
#
#   source("kbias.R")
#   result <- kbias(trial, registry, treatment = "arm", treated = "drug", outcome = "sbp_fall")
#   result            # the screen of `kbias run`
#   result$regions    # a data frame, as are forest, subgroups, studies and outcomes
#
# rct, obs   A data frame, a `mids` object of mice, or the path of a file. Several studies are a
#            list, by name if you like.
# ...        The flags of `kbias run --help`, with underscores: covariates = c("age", "sex"),
#            negative_controls = "fracture", out = "report". NULL stands for a default. A
#            settings file is read only if `config` names it.
# command    Where kbias is, if not on the PATH. Set it once with options(kbias.command = ...).
#
# It returns the result's JSON as a list. Errors have the class `kbias_error`, and warnings the
# class `kbias_warning` and a `code`. The rows pass through a temporary folder, which is removed.
kbias <- function(rct = NULL, obs = NULL, ..., command = getOption("kbias.command", "kbias")) {
  fail <- function(...) stop(errorCondition(paste0(...), class = "kbias_error"))
  if (!requireNamespace("jsonlite", quietly = TRUE)) {
    fail("kbias needs jsonlite: install.packages(\"jsonlite\").")
  }
  command <- path.expand(command)
  if (!file.exists(command) || dir.exists(command)) command <- Sys.which(command)
  if (!nzchar(command)) {
    fail("The kbias command was not found. Install it, or give its path: ",
         "options(kbias.command = \"/path/to/kbias\").")
  }
  keywords <- c(list(rct = rct, obs = obs), list(...))
  if (!all(nzchar(names(keywords)))) {
    fail("Name every argument after the two tables, as in outcome = \"death\".")
  }
  if (twice <- anyDuplicated(names(keywords))) {
    fail(names(keywords)[twice], " is given twice. For several values, use c().")
  }
  folder <- tempfile("kbias")
  dir.create(folder, mode = "0700")
  on.exit(unlink(folder, recursive = TRUE), add = TRUE)

  # Each column is written in binary, so that no number is rounded and no text is parsed.
  written <- 0L
  column <- function(x, name) {
    about <- list(name = enc2utf8(name))
    if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
    if (inherits(x, "integer64")) x <- as.character(x)
    if (is.list(x) || NCOL(x) != 1L || is.complex(x) || is.raw(x)) {
      return(c(about, type = "other"))
    }
    if (is.character(x) || is.factor(x)) {
      about$type <- if (is.ordered(x)) "ordered" else if (is.factor(x)) "factor" else "text"
      text <- as.character(x)
      levels <- if (is.factor(x)) levels(x) else unique(text)
      levels <- levels[!is.na(levels)]
      about$levels <- I(enc2utf8(levels))
      values <- match(text, levels) - 1L
    } else if (inherits(x, c("difftime", "Duration", "Period"))) {
      about$type <- "duration"
      values <- if (inherits(x, "difftime")) as.numeric(x, units = "secs") else as.numeric(x)
    } else {
      about$type <- if (inherits(x, "Date")) "date" else typeof(x)
      if (inherits(x, "POSIXct")) {
        about$type <- "time"
        zone <- c(attr(x, "tzone"), "")[1]
        about$zone <- if (nzchar(zone)) zone else suppressWarnings(Sys.timezone())
      }
      values <- as.vector(unclass(x))
    }
    values[is.na(x)] <- NA
    about$file <- paste0("column", written <<- written + 1L)
    writeBin(as.double(values), file.path(folder, about$file), endian = "little")
    about
  }

  # As mice::complete(x, "long") stacks them.
  imputed <- FALSE
  stacked <- function(x) {
    imputed <<- TRUE
    copies <- lapply(seq_len(x$m), function(k) {
      copy <- x$data
      for (name in names(x$imp)) {
        rows <- if (is.null(x$where)) is.na(copy[[name]]) else x$where[, name]
        if (NROW(x$imp[[name]])) copy[rows, name] <- x$imp[[name]][[k]]
      }
      cbind(copy, .imp = k, .id = seq_len(nrow(copy)))
    })
    do.call(rbind, c(copies, make.row.names = FALSE))
  }

  encode <- function(x) {
    if (inherits(x, "mids")) x <- stacked(x)
    if (is.data.frame(x)) {
      return(list(.rows = nrow(x), .columns = unname(Map(column, x, names(x)))))
    }
    if (is.list(x) || !is.null(names(x))) return(lapply(x, encode))
    if (!is.null(x) && !is.atomic(x)) fail("kbias cannot take a ", class(x)[1], " as an argument.")
    if (is.character(x)) enc2utf8(x) else x
  }
  keywords <- lapply(keywords, encode)
  if (imputed && is.null(keywords[["imputation"]])) keywords$imputation <- ".imp"
  call <- jsonlite::toJSON(list(format = 1L, keywords = keywords),
                           auto_unbox = TRUE, digits = NA, null = "null", na = "null")
  writeLines(call, file.path(folder, "call.json"), useBytes = TRUE)

  # The shell sees only the folder's name, and none of the user's text.
  log <- file.path(folder, "log")
  status <- suppressWarnings(
    system2(command, c("from-r", shQuote(folder)), stdout = log, stderr = log)
  )
  file <- file.path(folder, "answer.json")
  if (!file.exists(file)) {
    said <- if (file.exists(log)) readLines(log, warn = FALSE, encoding = "UTF-8")
    fail(paste(c(said, paste0("kbias ended with status ", status, ".")), collapse = "\n"))
  }
  answer <- jsonlite::read_json(file, simplifyVector = FALSE)
  for (each in answer$warnings) {
    warning(warningCondition(each$message, code = each$code, class = "kbias_warning"))
  }
  if (!is.null(answer$error)) fail(answer$error)

  result <- jsonlite::parse_json(answer$result, simplifyVector = TRUE)
  for (name in names(answer$tables)) {
    columns <- lapply(answer$tables[[name]], function(each) {
      values <- lapply(each$values, function(value) if (is.null(value)) NA else value)
      as.vector(unlist(values), each$mode)
    })
    result[[name]] <- as.data.frame(columns, stringsAsFactors = FALSE, check.names = FALSE)
  }
  structure(result, screen = answer$screen, class = "kbias_result")
}

print.kbias_result <- function(x, ...) {
  cat(attr(x, "screen"), sep = "\n")
  invisible(x)
}
