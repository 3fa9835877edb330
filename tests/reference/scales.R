# Writes scales.json: the effect of hormone therapy in each menopausal group of gbsg, by survival and cmprsk.
# The weights and the competing events are made up from the patient's number. Run from this folder.
library(cmprsk)
d <- transform(read.csv("../../data/gbsg.csv"), w = 1 + (pid %% 7) / 3, cause = ifelse(pid %% 4 == 0, 2 * status, status))
effects <- function(g) {
  weighted <- coxph(Surv(rfstime, cause == 1) ~ hormon + nodes, g, weights = w, robust = TRUE)
  gray <- crr(g$rfstime, g$cause, cbind(g$hormon, g$nodes), cengroup = g$hormon, gtol = 1e-12)
  at <- function(fit) summary(fit, times = 1500)
  survival <- at(survfit(Surv(rfstime, cause == 1) ~ hormon, g, weights = w, robust = TRUE))
  incidence <- at(survfit(Surv(rfstime, factor(cause)) ~ hormon, g, weights = w))
  means <- summary(survfit(Surv(rfstime, cause == 1) ~ hormon, g), rmean = 1500)$table
  gap <- function(value, se) unname(c(diff(value), sqrt(sum(se^2))))
  list(weighted = unname(c(coef(weighted)[1], sqrt(vcov(weighted)[1, 1]))),
       subdistribution = unname(c(gray$coef[1], sqrt(gray$var[1, 1]))),
       risk = gap(1 - survival$surv, survival$std.err),
       incidence = gap(incidence$pstate[, 2], incidence$std.err[, 2]),
       rmst = gap(means[, "rmean"], means[, "se(rmean)"]))
}
writeLines(jsonlite::toJSON(unname(lapply(split(d, d$meno), effects)), digits = NA), "scales.json")
