# Time one split by partykit's mob, and coin's maximum test on ranks. Prints the shortest time of each, as JSON.
# The arguments are a CSV file of the treatment's score residuals and then the candidates, and the number of runs.
suppressMessages({library(partykit); library(coin)})
d <- read.csv(commandArgs(TRUE)[1])
runs <- as.integer(commandArgs(TRUE)[2])
candidates <- paste(names(d)[-1], collapse = " + ")
ranks <- data.frame(score = d$score, lapply(d[-1], rank))
few <- sapply(d, function(column) length(unique(column)) <= 3)
d[few] <- lapply(d[few], factor)

tree <- function() lmtree(as.formula(paste("score ~ 1 |", candidates)), d, maxdepth = 2, minsize = nrow(d) %/% 10, alpha = 1)
maximum <- function() pvalue(independence_test(as.formula(paste("score ~", candidates)), ranks, teststat = "maximum"))
shortest <- function(work) min(replicate(runs, system.time(work(), gcFirst = FALSE)[["elapsed"]]))
cat(sprintf('{"partykit": %g, "coin": %g}\n', shortest(tree), shortest(maximum)))
