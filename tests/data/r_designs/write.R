# Writes simulated rows, and what R's lm and glm make of each formula on them. Run it in this folder.
library(splines)
set.seed(1)
count <- 24
rows <- data.frame(
  v = round(rnorm(count), 2), a = round(rnorm(count), 2), depth = round(runif(count, 5, 95), 1),
  deaths.female = rpois(count, 9) + 1, e = round(runif(count, 1, 9), 1), n = rpois(count, 6) + 3,
  year = rep(2001:2004, 6), kind = rep(c("bog", "fen", "marsh"), each = 8), wet = rep(c(TRUE, FALSE, FALSE), 8),
  plot = rep(paste0("p", 1:6), each = 4), date = as.Date("2020-01-01") + sample(400, count), flat = 3
)
rows$k <- rbinom(count, rows$n, 0.4)
rows$missed <- rows$n - rows$k
rows$share <- rows$k / rows$n
rows$bog <- as.numeric(rows$kind == "bog")
rows$other <- 1 - rows$bog
rows$side <- ifelse(rows$kind == "fen" | rows$year < 2003, "north", "south")
rows$no_bog <- ifelse(rows$kind == "bog", NA, rows$v)
write.csv(rows, "rows.csv", row.names = FALSE)

gaussian_formulas <- c(
  "v ~ depth + I(depth^2) + I(-a^2) + I(2^-a) + sqrt(depth^3)", "v ~ 0 + as.factor(year)", "v ~ factor(year) * a",
  "v ~ factor(year, levels = c(2003, 2001, 2002, 2004))", "v ~ relevel(factor(kind), ref = 'fen')",
  "v ~ relevel(factor(year), ref = '2003')", "v ~ relevel(factor(year), 2)", "v ~ factor(a > 0)",
  "v ~ as.numeric(a > 0) + as.numeric(factor(kind)) + as.integer(depth)", "v ~ poly(depth, 2, raw = TRUE)",
  "v ~ poly(log(depth), 2) + scale(a, center = F)", "v ~ bs(depth, df = 5)", "v ~ bs(depth, knots = c(30, 60))",
  "v ~ I((a > 0) + (depth > 50)) + I((a > 0) - (e > 5)) + I(-(n > 8)) + exp(k > 3)",
  "v ~ I(a > 0 & depth > 30 | e < 3) + I(!a > 0 & e > 4) + I(!(a > 0 | e > 4)) + I((a > 0) & n > 8)",
  "v ~ I(year %in% c(2001, 2004)) + I(!kind %in% c('bog', 'marsh')) + I(2 * n %in% 8:10)",
  "v ~ I(wet == TRUE) + I(!wet & a > 0) + ifelse(wet, a, 0)", "v ~ I(2 * n %% 3) + I(depth %/% 10 * 2L)",
  "v ~ ifelse(a > 0, log(abs(a)), -1) + ifelse(depth > 50, 'deep', 'shallow')",
  "v ~ pmin(depth, 50) + pmax(a, 0, e - 7) + log(depth, 3) + log(e, base = 10)",
  "v ~ round(depth) + round(a, 1) + floor(e) + ceiling(a) + sin(2 * pi * depth / 30)",
  "log(deaths.female) ~ I(deaths.female / e) + deaths.female:a", "v / e ~ a", "v^2 ~ a",
  "v ~ date + I(date > '2020-07-01')", "v ~ poly(date, 2)", "v ~ scale(date)",
  "v ~ as.numeric(date - as.Date('2020-03-01'))",
  "v ~ a + flat + depth", "v ~ a + I(2 * a + 1) + depth + I(depth - a)", "v ~ kind + plot", "v ~ plot + kind + a",
  "v ~ kind * side", "v ~ bog + other + a", "v ~ year + factor(year)", "no_bog ~ kind + a", "no_bog ~ plot"
)
poisson_formulas <- c(
  "k ~ a + offset(log(e))", "k ~ offset(log(e)) + a + offset(a / 2)", "k ~ offset(log(e * n / 100))",
  "k ~ a + offset(log(e) + 2 * log(n))"
)
binomial_formulas <- c("cbind(k, n - k) ~ a", "cbind(k, missed) ~ a", "factor(side) ~ a")

lines <- function(formula, family) {
  fit <- glm(as.formula(formula), family, rows)
  size <- if (is.null(fit$offset)) fit$prior.weights else exp(fit$offset)
  design <- model.matrix(fit)[, !is.na(coef(fit)), drop = FALSE]
  columns <- cbind(response = fit$y * fit$prior.weights, size = size, design)
  values <- apply(signif(columns, 9), 2, paste, collapse = " ")
  data.frame(formula = formula, family = family, column = colnames(columns), values = values)
}
designs <- c(
  lapply(gaussian_formulas, lines, "gaussian"), lapply(poisson_formulas, lines, "poisson"),
  lapply(binomial_formulas, lines, "binomial")
)
write.csv(do.call(rbind, designs), "designs.csv", row.names = FALSE)
