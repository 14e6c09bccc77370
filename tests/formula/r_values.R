# Writes r_values.tsv: seeded random expressions and formulas, and what R makes of them.
# Run it in this folder, with `Rscript r_values.R`. The stored values are R 4.2.2's.
set.seed(12)
rows <- expand.grid(k = c(-1, 0, 1, 2), b = c(FALSE, TRUE), x = c(0.5, 2))
pick <- function(...) sample(c(...), 1)

# Text is joined without regard to precedence, so that R's parser decides the meaning.
operand <- function(depth) {
  core <- if (depth > 0 && runif(1) < 0.25) {
    paste0("(", chain(depth - 1), ")")
  } else pick("k", "k", "k", "b", "b", "x", "x", "0", "1", "2", "TRUE", "FALSE")
  paste0(pick("", "", "", "", "", "!", "!", "-"), core, pick(rep("", 9), "^2"))
}
chain <- function(depth) {
  text <- operand(depth)
  for (step in seq_len(pick(1, 2, 3, 4))) {
    op <- pick(rep(c("%in%", "&", "|"), 3), "==", "!=", "<", "<=", ">", ">=", "+", "-", "*")
    right <- if (op == "%in%") pick("c(1, 2)", "c(0, -1)", "c(TRUE)", "2") else operand(depth)
    text <- paste(text, op, right)
  }
  text
}
value <- function(text) {
  parsed <- tryCatch(str2lang(text), error = function(e) NULL)
  if (is.null(parsed)) return("error")
  paste(rep_len(as.numeric(eval(parsed, rows)), nrow(rows)), collapse = " ")
}

side <- function(depth) {
  if (depth == 0) return(pick("a", "b", "c", "d", "e"))
  text <- paste(side(depth - 1), pick("+", "+", "-", "*", ":", "/", "%in%"), side(pick(0, depth - 1)))
  sprintf(pick("%s", "%s", "%s", "(%s)", "(%s)^2", "(1 + %s)", "(%s - 1)"), text)
}
expanded <- function(text) {
  found <- terms(as.formula(paste("y ~", text)))
  paste(c(attr(found, "intercept"), attr(found, "term.labels")), collapse = " ")
}

expressions <- unique(replicate(500, chain(1)))
sides <- unique(replicate(200, side(pick(2, 3))))
writeLines(c(
  paste("expression", expressions, sapply(expressions, value), sep = "\t"),
  paste("terms", sides, sapply(sides, expanded), sep = "\t")
), "r_values.tsv")
