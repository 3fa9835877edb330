# Writes competing_risks.json: cmprsk's curves, tests and regressions, survival's rank tests, and a propensity.
# Run from this folder.
library(cmprsk)
read <- function(name) read.csv(paste0("../../data/", name, ".csv"))
p <- transform(read("pbc"), cause = c(0, 2, 1)[status + 1], group = edema, stratum = sex, x = log(bili))
m <- transform(read("mgus2"), time = ptime, cause = ifelse(pstat == 1, 1, 2 * death), group = sex,
               stratum = age > 70, x = dxyr - 1980)
# In whole years, events of both kinds and censorings share every time.
sets <- list(pbc = p, pbc_years = transform(p, time = ceiling(time / 365.25)), mgus2 = m)
out <- list(cmprsk = as.character(packageVersion("cmprsk")), survival = as.character(packageVersion("survival")))

regression <- function(d, times) {
  fit <- crr(d$time, d$cause, cbind(d$age, d$x), gtol = 1e-12, maxiter = 50)
  curves <- predict(fit, cbind(d$age, d$x)[1:2, ])
  list(coef = unname(fit$coef), cov = fit$var, loglik = fit$loglik,
       incidence = t(curves[findInterval(times, curves[, 1]), -1]))
}
out$sets <- lapply(sets, function(d) {
  times <- unname(quantile(d$time, c(0.2, 0.5, 0.7), type = 1))
  curves <- cuminc(d$time, d$cause, d$group)
  at <- timepoints(curves, times)
  own <- grepl(" 1$", rownames(at$est))
  list(times = times, incidence = unname(at$est[own, ]), se = unname(sqrt(at$var[own, ])),
       gray = unname(curves$Tests[, "stat"]),
       gray_strata = unname(cuminc(d$time, d$cause, d$group, d$stratum)$Tests[, "stat"]),
       crr = regression(d, times), crr_strata = unname(lapply(split(d, d$stratum), regression, times)))
})

# survival's robust Aalen-Johansen errors, with weights, clusters and late entry
m <- transform(m, w = 0.5 + (id %% 5) / 3, family = id %/% 3, entry = ifelse(id %% 2 == 0, time %/% 3, 0))
fit <- survfit(Surv(entry, time, factor(cause)) ~ 1, m, weights = w, id = id, influence = TRUE)
at <- findInterval(c(60, 120, 240), fit$time)
# survival 3.5-3 ignores cluster= for several states, so its influences are added up here.
influence <- rowsum(m$w * fit$influence.pstate[, at + 1, 2], m$family)
out$weighted <- list(incidence = fit$pstate[at, 2], se = sqrt(colSums(influence^2)))

g <- read("gbsg")
rank_tests <- function(formula, rho, scores) {
  all <- survdiff(formula, g, rho = rho)
  u <- rowSums(as.matrix(all$obs - all$exp))
  chi2 <- combn(3, 2, function(pair) survdiff(formula, g[g$grade %in% pair, ], rho = rho)$chisq)
  list(trend = drop(scores %*% u)^2 / drop(scores %*% all$var %*% scores), chi2 = chi2,
       holm = p.adjust(pchisq(chi2, 1, lower.tail = FALSE), "holm"))
}
out$rank_plain <- rank_tests(Surv(rfstime, status) ~ grade, 0, 1:3)
out$rank_strata <- rank_tests(Surv(rfstime, status) ~ grade + strata(meno), 1, c(0, 10, 50))
model <- glm(hormon ~ age * meno + factor(grade) + log(nodes), binomial, g, epsilon = 1e-13)
out$propensity <- unname(fitted(model)[1:20])
writeLines(jsonlite::toJSON(out, digits = 12, auto_unbox = TRUE), "competing_risks.json")
