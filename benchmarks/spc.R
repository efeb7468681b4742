# Reads one call to spc a line. Prints its value, and the median CPU seconds a call over five batches.
suppressMessages(library(spc))
seconds <- as.numeric(commandArgs(trailingOnly = TRUE)[1])

cpu <- function(f, count) sum(system.time(for (i in seq_len(count)) f(), gcFirst = FALSE)[1:2]) / count

for (line in readLines("stdin")) {
  f <- eval(parse(text = paste("function()", line)))
  value <- suppressWarnings(f())
  each <- NaN
  if (seconds > 0) {
    count <- 1
    while (cpu(f, count) * count < seconds) count <- 2 * count
    each <- median(replicate(5, cpu(f, count)))
  }
  cat(sprintf("%.15g %.6g\n", value, each))
}
