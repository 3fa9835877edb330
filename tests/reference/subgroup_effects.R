# Writes subgroup_effects.json. Run it from the project's root: Rscript tests/reference/subgroup_effects.R
library(survival)

by_level <- function(data, variable, formula) {
  unname(lapply(split(data, data[[variable]]), function(rows) {
    fit <- eval(bquote(coxph(.(formula), rows)))
    c(coef(fit)[["arm"]], sqrt(vcov(fit)["arm", "arm"]))
  }))
}

gbsg <- transform(read.csv("data/gbsg.csv"), arm = hormon, older = age > median(age))
plain <- Surv(rfstime, status) ~ arm
adjusted <- Surv(rfstime, status) ~ arm + nodes + age + strata(meno)
variables <- c("grade", "older", "meno")
interaction <- function(variable, formula) {
  gbsg$level <- factor(gbsg[[variable]])
  small <- coxph(update(formula, ~ . + level), gbsg)
  large <- coxph(update(formula, ~ . + level + level:arm), gbsg)
  pchisq(2 * (large$loglik[2] - small$loglik[2]), nlevels(gbsg$level) - 1, lower.tail = FALSE)
}
separate <- function(variable, formula) {  # each level has its own baseline and covariates' coefficients
  own <- function(beta) sum(sapply(split(gbsg, gbsg[[variable]]), function(rows) {
    rows$known <- if (is.null(beta)) 0 else beta * rows$arm
    tail(coxph(if (is.null(beta)) formula else update(formula, ~ . - arm + offset(known)), rows)$loglik, 1)
  }))
  gain <- own(NULL) - optimize(own, c(-2, 2), maximum = TRUE, tol = 1e-9)$objective
  pchisq(2 * gain, length(unique(gbsg[[variable]])) - 1, lower.tail = FALSE)
}
analysis <- function(formula) {
  p <- unname(sapply(variables, interaction, formula))
  list(levels = do.call(c, lapply(variables, by_level, data = gbsg, formula = formula)), p = p, holm = p.adjust(p),
       separate = unname(sapply(variables, separate, formula)))
}

curves <- survfit(plain, gbsg[gbsg$grade == 2, ], conf.type = "log-log")
at <- summary(curves, times = 1825)
means <- summary(curves, rmean = 1825)$table

eyes <- transform(read.csv("data/retinopathy.csv"), arm = trt)
paired <- coxph(Surv(futime, status) ~ arm * type, eyes, cluster = id)
apart <- coxph(Surv(futime, status) ~ arm + I(arm * (type == "adult")) + strata(type), eyes, cluster = id)
influence <- residuals(survfit(Surv(futime, status) ~ arm, eyes), times = 48, type = "rmst")

jsonlite::write_json(
  list(
    plain = analysis(plain), adjusted = analysis(adjusted),
    survival = at$surv, survival_se = at$std.err, survival_lower = at$lower,
    rmst = unname(means[, "rmean"]), rmst_se = unname(means[, "se(rmean)"]),
    eyes = by_level(eyes, "type", Surv(futime, status) ~ arm + cluster(id)),
    eyes_p = coef(summary(paired))[3, "Pr(>|z|)"],
    eyes_separate_p = coef(summary(apart))[2, "Pr(>|z|)"],
    eyes_rmst_se = sqrt(sum(rowsum(influence * (2 * eyes$arm - 1), eyes$id)^2))
  ),
  "tests/reference/subgroup_effects.json", digits = 12, auto_unbox = TRUE, pretty = TRUE
)
