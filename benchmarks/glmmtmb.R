# Fits tests/cases/frailty by Laplace's method, with standard errors. Prints the seconds that the
# fit alone took and its log-likelihood.
suppressMessages(library(glmmTMB))
folder <- commandArgs(trailingOnly = TRUE)[1]
rows <- merge(read.csv(file.path(folder, "defaults.csv")), read.csv(file.path(folder, "macro.csv")))
rows <- transform(rows, period = factor(period), everyone = 1)
covariates <- paste0("x", 1:10, ":rating", collapse = " + ")
formula <- as.formula(paste(
  "cbind(defaults, exposures - defaults) ~ industry + age + rating +", covariates,
  "+ ar1(period + 0 | everyone)"
))
seconds <- system.time(model <- glmmTMB(formula, rows, binomial))[["elapsed"]]
cat(seconds, format(as.numeric(logLik(model)), digits = 10), "\n")
