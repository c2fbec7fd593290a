# Arguments: a CSV of outcome, treatment, instrument and covariates; the CSV to write; a seed.
# It gets the compliers' effect at each row.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- unname(as.matrix(read.csv(arguments[1])))
forest <- grf::instrumental_forest(
  rows[, -(1:3)], rows[, 1], rows[, 2], rows[, 3],
  num.trees = 1000, num.threads = 1, seed = as.integer(arguments[3])
)
write.csv(predict(forest, num.threads = 1)$predictions, arguments[2], row.names = FALSE)
