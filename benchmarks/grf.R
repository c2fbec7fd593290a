# Arguments: a CSV of outcome, arm and covariates; a CSV of new rows; the CSV to write; a seed.
# It gets an effect and its standard error for each training row, each new row, and the average.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- unname(as.matrix(read.csv(arguments[1])))
new <- unname(as.matrix(read.csv(arguments[2])))
forest <- grf::causal_forest(
  rows[, -(1:2)], rows[, 1], rows[, 2],
  num.trees = 1000, num.threads = 1, seed = as.integer(arguments[4])
)
own <- predict(forest, estimate.variance = TRUE, num.threads = 1)
others <- predict(forest, new, num.threads = 1)$predictions
average <- suppressWarnings(grf::average_treatment_effect(forest))
answer <- rbind(cbind(own$predictions, sqrt(own$variance.estimates)), cbind(others, 0), average)
write.csv(answer, arguments[3], row.names = FALSE)
