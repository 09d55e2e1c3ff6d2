# The imputations of R's mice, for benchmarks/imputation_coverage.py, which calls this.
# One variable is incomplete, so mice's elementary methods are the whole of its algorithm.
suppressMessages(library(mice))
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[3:6])  # repetitions, units, columns, imputations
input <- file(arguments[1], "rb")
output <- file(arguments[2], "wb")
set.seed(1)
for (repetition in seq_len(sizes[1])) {
  data <- matrix(readBin(input, "double", sizes[2] * sizes[3]), sizes[2])
  income <- data[, 1]
  x <- data[, -1]
  known <- !is.na(income)
  methods <- list(
    function() mice.impute.pmm(income, known, x),
    function() exp(mice.impute.norm(log(income), known, x))
  )
  for (method in methods) for (implicate in seq_len(sizes[4])) {
    writeBin(replace(income, !known, method()), output)
  }
}
close(input)
close(output)
