# Times one task of peers.py with the installed R packages: Rscript peers.R TASK FOLDER.
# Prints the least seconds per repetition, or nothing if a package is absent.
arguments <- commandArgs(trailingOnly = TRUE)
task <- strsplit(arguments[1], ":")[[1]]
input <- function(name) read.csv(file.path(arguments[2], paste0(name, ".csv")))

needs <- function(...) {
  for (package in c(...)) {
    found <- suppressWarnings(suppressMessages(require(package, character.only = TRUE)))
    if (!found) quit(status = 0)
  }
}

# Doubles the repetitions until they take half a second, then keeps the best of three.
report <- function(run) {
  seconds <- function(reps) system.time(run(reps))[["elapsed"]]
  reps <- 1
  while (seconds(reps) < 0.5) reps <- 2 * reps
  cat(min(replicate(3, seconds(reps))) / reps, "\n")
}

repeated <- function(call) report(function(reps) for (i in seq_len(reps)) call())

switch(task[1],
  study = {
    needs("sondage", "samplingVarEst")
    pop <- input("mu284")
    joint <- joint_inclusion_prob(unequal_prob_wor(pop$pik, "cps"))
    report(function(reps) {
      samples <- as.matrix(unequal_prob_wor(pop$pik, "cps", nrep = reps)$sample)
      for (r in seq_len(reps)) {
        s <- samples[, r]
        y <- pop$RMT85[s]; x <- pop$P85[s]; pik <- pop$pik[s]; pikl <- joint[s, s]
        Est.Ratio(y, x, pik)
        VE.Jk.Tukey.Ratio(y, x, pik, nrow(pop))
        VE.Jk.B.Ratio(y, x, pik)
        VE.Jk.CBS.HT.Ratio(y, x, pik, pikl)
        VE.Jk.CBS.SYG.Ratio(y, x, pik, pikl)
        VE.EB.HT.Ratio(y, x, pik, pikl)
        VE.EB.SYG.Ratio(y, x, pik, pikl)
        VE.Lin.HT.Ratio(y, x, pik, pikl)
        VE.Lin.SYG.Ratio(y, x, pik, pikl)
      }
    })
  },
  berger = {
    needs("samplingVarEst")
    with(input(paste0("ratio", task[2])), repeated(function() VE.Jk.B.Ratio(y, x, pik)))
  },
  cbs_syg = {
    needs("samplingVarEst")
    with(input("ratio373"), {
      pikl <- Pkl.Hajek.s(pik)
      repeated(function() VE.Jk.CBS.SYG.Ratio(y, x, pik, pikl))
    })
  },
  deville2 = {
    needs("UPSvarApprox")
    with(input("ratio5000"), repeated(function() approx_var_est(y, pik, "Deville2")))
  },
  sondage = {
    needs("sondage")
    pop <- input("swiss")
    if (task[2] == "cube") {
      balance <- as.matrix(pop[, setdiff(names(pop), "pik")])
      report(function(reps) balanced_wor(pop$pik, aux = balance, nrep = reps))
    } else {
      report(function(reps) unequal_prob_wor(pop$pik, task[2], nrep = reps))
    }
  },
  sampling = {
    needs("sampling")
    draw <- get(task[2])
    with(input("swiss"), repeated(function() draw(pik)))
  },
  raking = {
    needs("survey")
    data <- input("raking")
    x <- as.matrix(data[, names(data) != "d"])
    totals <- input("totals")$total
    repeated(function() {
      grake(x, data$d, cal.raking, bounds = list(lower = -Inf, upper = Inf), population = totals,
            epsilon = 1e-7, verbose = FALSE, maxit = 50)
    })
  },
  stratified = {
    needs("survey")
    data <- input("stratified")
    repeated(function() svymean(~y, svydesign(~1, strata = ~h, weights = ~w, data = data)))
  }
)
