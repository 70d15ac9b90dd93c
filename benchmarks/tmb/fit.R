# Rscript fit.R template case.R seconds: compiles the template if need be, fits it for so long, and prints the figures.
suppressMessages(library(TMB))
arguments <- commandArgs(TRUE)
name <- arguments[1]
source(arguments[2]) # data, start, map and random

timed <- function(work) {
  times <- c()
  while (sum(times) < as.numeric(arguments[3])) {
    began <- Sys.time()
    work()
    times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
  }
  median(times)
}
compiling <- system.time(compile(paste0(name, ".cpp")))[["elapsed"]]
dyn.load(dynlib(name))
make <- function() MakeADFun(data, start, map = map, random = random, DLL = name, silent = TRUE)
maximise <- function(model) nlminb(model$par, model$fn, model$gr)

model <- make()
fit <- timed(function() optimHess(maximise(model)$par, model$fn, model$gr))
whole <- timed(function() sdreport(model <- make(), maximise(model)$par))
cat("\n", compiling, fit, whole, sprintf("%.6f", -maximise(model)$objective), "\n")
