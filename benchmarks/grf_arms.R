# Arguments: a CSV of outcome, arm and covariates; a CSV of new rows; the CSV to write; a seed.
# It gets each arm's effect for each new row.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- unname(as.matrix(read.csv(arguments[1])))
new <- unname(as.matrix(read.csv(arguments[2])))
forest <- grf::multi_arm_causal_forest(
  rows[, -(1:2)], rows[, 1], as.factor(rows[, 2]),
  num.threads = 1, seed = as.integer(arguments[4])
)
write.csv(predict(forest, new, num.threads = 1)$predictions[, , 1], arguments[3], row.names = FALSE)
