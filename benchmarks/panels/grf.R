# Arguments: a CSV of exposure, long difference, arm, cluster and covariates; the CSV to which each
# row's out-of-bag effect is written; a seed. There is one forest for each exposure.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
effects <- lapply(split(rows, rows[[1]]), function(own) {
  forest <- grf::causal_forest(
    as.matrix(own[, -(1:4)]), own[[2]], own[[3]],
    clusters = if (anyDuplicated(own[[4]])) own[[4]],
    # grf's default of 2,000 trees, grown in pairs, is for its variance estimates.
    num.trees = 600, ci.group.size = 1, num.threads = 1, seed = as.integer(arguments[3])
  )
  predict(forest, num.threads = 1)$predictions
})
write.csv(unsplit(effects, rows[[1]]), arguments[2], row.names = FALSE)
