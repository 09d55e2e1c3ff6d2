# R survey with mitools on the work of peers.py: Rscript peers.R wide.csv REPEATS WORK,... ITEM...
suppressMessages({library(survey); library(mitools); library(jsonlite)})
arguments <- commandArgs(TRUE)
wide <- read.csv(arguments[1])
repeats <- as.integer(arguments[2])
chosen <- strsplit(arguments[3], ",")[[1]]
items <- arguments[-(1:3)]
incomes <- paste0("FINCBEF", 1:5)
design <- svrepdesign(data = wide, weights = ~W, repweights = "^W[0-9]+", type = "BRR",
                      combined.weights = TRUE, mse = TRUE)

pooled <- function(fits) {
  combined <- MIcombine(lapply(fits, function(fit) unname(coef(fit))),
                        lapply(fits, function(fit) diag(as.numeric(unlist(SE(fit)))^2)))
  list(estimate = coef(combined), se = sqrt(diag(vcov(combined))))
}
regression <- function(response, family) pooled(lapply(incomes, function(income) {
  terms <- c(income, "AGE_REF", "FAM_SIZE", "PERSLT18", "PERSOT64", "NO_EARNR")
  svyglm(reformulate(terms, response), design, family = family)
}))
work <- list(
  means = function() {
    table <- svyby(reformulate(c(incomes, items)), ~FAM_TYPE, design, svymean)
    estimates <- matrix(coef(table), nrow(table))
    errors <- as.matrix(SE(table))
    income <- MIcombine(lapply(1:5, function(i) estimates[, i]), lapply(1:5, function(i) diag(errors[, i]^2)))
    list(estimate = c(rbind(coef(income), t(estimates[, -(1:5)]))),
         se = c(rbind(sqrt(diag(vcov(income))), t(errors[, -(1:5)]))))
  },
  linear = function() regression("FOODHOME", gaussian()),
  logistic = function() regression("ANY", quasibinomial()),
  deciles = function() pooled(lapply(incomes, function(income)
    svyquantile(reformulate(income), design, (1:9) / 10, qrule = "math", interval.type = "quantile")))
)
cat(toJSON(lapply(work[chosen], function(run) {
  seconds <- numeric(repeats)
  for (i in 1:repeats) seconds[i] <- system.time(result <- run())[["elapsed"]]
  c(lapply(result, unname), seconds = median(seconds))
}), auto_unbox = TRUE, digits = NA))
