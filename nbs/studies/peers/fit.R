# fit.py for R's survival package. Arguments: the file, its rows, the repeats, and 1 if clustered.
library(survival)
arguments <- commandArgs(TRUE)
sizes <- as.integer(arguments[-1])
d <- as.data.frame(matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), sizes[1]))
terms <- paste0("x", seq_len(ncol(d) - 4))
names(d) <- c("time", "status", "id", "kind", terms)
model <- reformulate(c(terms, if (sizes[3]) c("strata(kind)", "cluster(id)")), quote(Surv(time, status)))
invisible(coxph(Surv(time, status) ~ x1, head(d, 600)))
seconds <- c()
while (length(seconds) < 3 && sum(seconds) * sizes[2] < 20) {
  fit <- NULL
  used <- system.time(for (i in seq_len(sizes[2])) fit <- coxph(model, d))
  seconds <- c(seconds, (used[[1]] + used[[2]]) / sizes[2])
}
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
listed <- function(values) paste(sprintf("%.15g", values), collapse = ", ")
cat(sprintf('{"first": %g, "best": %g, "peak": %g, "coef": [%s], "se": [%s]}\n',
            seconds[1], min(seconds), peak, listed(coef(fit)), listed(sqrt(diag(vcov(fit))))))
