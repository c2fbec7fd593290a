# Arguments: a CSV of outcome, arm, weight, cluster and covariates; the CSV to which each row's
# out-of-bag effects are written; a seed.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
options <- list(
  X = as.matrix(rows[, -(1:4), drop = FALSE]),
  Y = rows[[1]],
  sample.weights = if (sd(rows[[3]]) > 0) rows[[3]],
  clusters = if (sd(rows[[4]]) > 0) rows[[4]],
  # grf's default of 2,000 trees, grown in pairs, is for its variance estimates.
  num.trees = 600,
  ci.group.size = 1,
  num.threads = 1,
  seed = as.integer(arguments[3])
)
forest <- if (max(rows[[2]]) == 1) {
  do.call(grf::causal_forest, c(options, list(W = rows[[2]])))
} else {
  do.call(grf::multi_arm_causal_forest, c(options, list(W = factor(rows[[2]]))))
}
write.csv(matrix(predict(forest)$predictions, nrow(rows)), arguments[2], row.names = FALSE)
