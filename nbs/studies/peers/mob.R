# One split by partykit's mob, on the treatment's score residuals from a Cox model.
# The argument is a folder of CSV files. Each holds a trial's residuals, and then its candidates.
# A line of output has the file's name, the p-value, and a digit for each patient's side.
suppressMessages(library(partykit))
for (path in list.files(commandArgs(TRUE)[1], full.names = TRUE)) {
  d <- read.csv(path)
  few <- sapply(d, function(column) length(unique(column)) <= 3)
  d[few] <- lapply(d[few], factor)
  formula <- as.formula(paste("score ~ 1 |", paste(names(d)[-1], collapse = " + ")))
  tree <- lmtree(formula, d, maxdepth = 2, minsize = nrow(d) %/% 10, alpha = 1)
  p_value <- min(info_node(node_party(tree))$test["p.value", ], na.rm = TRUE)
  cat(basename(path), p_value, paste(1 * (predict(tree, type = "node") == 2), collapse = ""), "\n")
}
