# Arguments: a CSV of time, event, arm and covariates; the horizon; the CSV to write; a seed.
# It gets each row's gain in restricted mean survival time.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- unname(as.matrix(read.csv(arguments[1])))
forest <- grf::causal_survival_forest(
  rows[, -(1:3)], rows[, 1], rows[, 3], rows[, 2],
  target = "RMST", horizon = as.numeric(arguments[2]),
  num.trees = 1000, num.threads = 1, seed = as.integer(arguments[4])
)
write.csv(predict(forest, num.threads = 1)$predictions, arguments[3], row.names = FALSE)
