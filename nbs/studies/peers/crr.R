# Time one fit by cmprsk's crr. The argument is a CSV file of time, cause and the covariates.
suppressMessages(library(cmprsk))
d <- read.csv(commandArgs(TRUE)[1])
used <- system.time(fit <- crr(d$time, d$cause, as.matrix(d[-(1:2)]), gtol = 1e-9))
listed <- function(values) paste(sprintf("%.15g", values), collapse = ", ")
cat(sprintf('{"seconds": %g, "coef": [%s], "se": [%s]}\n',
            used[[1]] + used[[2]], listed(fit$coef), listed(sqrt(diag(fit$var)))))
