# kbias.R against the command, on simulated data. Run by `nox -s r`, in an empty folder.
options(warn = 2)
Sys.setenv(COLUMNS = 88)  # The command fits the terminal, and a printed result has this width.
stopifnot(system2("kbias", c("example", "."), stdout = FALSE) == 0)
source("kbias.R")

command <- function(...) system2("kbias", shQuote(c("run", ...)), stdout = TRUE, stderr = FALSE)
json <- function(...) jsonlite::fromJSON(paste(command(..., "--json"), collapse = "\n"))
quiet <- function(call) suppressWarnings(call, classes = "kbias_warning")
same <- function(a, b) length(a) > 0 && isTRUE(all.equal(a, b, tolerance = 1e-9))
refusal <- function(call) tryCatch(quiet(call), kbias_error = conditionMessage)
test <- function(name, ...) {
  stopifnot(..., "a temporary folder is left" = !length(dir(tempdir(), "^kbias")))
  cat("ok:", name, "\n")
}

trial <- read.csv("trial.csv", stringsAsFactors = TRUE)
registry <- read.csv("registry.csv", stringsAsFactors = TRUE)
covariates <- c("age", "bmi", "diabetes", "sbp", "sex", "smoking")
quick <- function(rct, obs, ...) {
  kbias(rct, obs, treatment = "arm", treated = "drug", outcome = "sbp_fall", learner = "linear",
        test = "scan", ...)
}

result <- quiet(kbias(trial, registry, treatment = "arm", treated = "drug", control = "usual care",
                      outcome = "sbp_fall", covariates = covariates, out = "report"))
expected <- json()
test("the example gives the command's numbers, screen and report",
     same(result$lower_bound, expected$lower_bound),
     same(result$upper_bound, expected$upper_bound),
     same(result$corrected, expected$corrected),
     same(result$forest$bias_estimate, expected$forest$bias$estimate),
     is.data.frame(result$regions), same(result$regions$share, expected$regions$share),
     identical(capture.output(print(result)), command()),
     file.exists("report/report.html"))

set.seed(1)
gappy <- registry[1:3000, c(covariates, "arm", "sbp_fall")]
gappy$sbp[sample(3000, 900)] <- NA
gappy$smoking[sample(3000, 600)] <- NA
imputed <- mice::mice(gappy, m = 3, method = "pmm", maxit = 1, printFlag = FALSE)
write.csv(mice::complete(imputed, "long"), "long.csv", row.names = FALSE)
result <- quiet(quick(trial, imputed, covariates = covariates))
expected <- json("--obs", "long.csv", "--imputation", ".imp", "--learner", "linear",
                 "--test", "scan")
test("a mids object is mice's own stacked copies",
     identical(result$imputations$count, 3L),
     same(result$imputations, expected$imputations), same(result$average, expected$average))

result <- quiet(quick(trial, list(north = registry[1:4000, ], "s\u00fcd" = registry[4001:8000, ]),
                      covariates = covariates))
test("a named list is several studies", identical(result$studies$name, c("north", "s\u00fcd")))

odd <- "$(touch hacked); `x` \"caf\u00e9\" 'a', %PATH%"
typed <- function(rows) {
  rows$risk <- cut(rows$sbp, c(0, 140, 155, Inf), c("low", "medium", "high"), ordered_result = TRUE)
  rows$seen <- as.Date("2020-01-01") + rows$age
  rows$seen[seq(1, nrow(rows), 50)] <- NA
  rows$site <- factor(rows$age %% 3 + 1)
  rows$heavy <- rows$bmi > 24
  rows[[odd]] <- rows$age
  rows$notes <- I(as.list(rows$age))
  rows
}
rows <- typed(registry[!is.na(registry$sbp_fall), ])
result <- quiet(quick(typed(trial), rows, covariates = c(odd, "site"),
                      where = c("risk >= 'medium'", "seen < '2020-03-20'", "heavy")))
kept <- with(rows, sum(risk >= "medium" & seen < as.Date("2020-03-20") & heavy, na.rm = TRUE))
test("factors, dates, missing values and text arrive as they are",
     result$data$obs$rows == kept, odd %in% result$data$covariates, !file.exists("hacked"),
     "site = '2'" %in% result$forest$rule)

test("errors are R's own",
     grepl("Did you mean 'age'", refusal(quick(trial, registry, covariates = "agee"))),
     grepl("no setting called 'aplha'", refusal(quick(trial, registry, aplha = 0.1))),
     grepl("Name every argument", refusal(kbias(trial, registry, "arm"))),
     grepl("was not found", refusal(kbias(trial, registry, command = "no-such-kbias"))))

heard <- character()
result <- withCallingHandlers(
  quick(trial, rbind(registry, registry), covariates = covariates, by = ""),
  kbias_warning = function(w) {
    heard <<- c(heard, w$code)
    invokeRestart("muffleWarning")
  }
)
test("warnings are R's own, and an empty table keeps its columns",
     length(heard) > 0, identical(heard, result$warnings$code),
     nrow(result$forest) == 1, is.character(result$subgroups$rule))
