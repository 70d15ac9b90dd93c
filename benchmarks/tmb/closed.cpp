// Closed populations with a logit-normal effect. Equal histories are one row, and the last row is that of the unseen.
// A row's trials fall into groups that share a logit, so model Mh has a single group.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(method);  // 2 or 4 for the order of Laplace's approximation, and 0 for Gauss-Hermite quadrature
  DATA_VECTOR(frequency);
  DATA_MATRIX(caught);
  DATA_MATRIX(trials);
  DATA_IVECTOR(occasion);
  DATA_VECTOR(recapture);
  DATA_VECTOR(scores);
  DATA_VECTOR(weights);
  PARAMETER_VECTOR(alpha);
  PARAMETER(response);
  PARAMETER(log_tau);
  PARAMETER(log_unseen);

  const int rows = caught.rows(), groups = caught.cols();
  Type tau = exp(log_tau), unseen = exp(log_unseen), seen = frequency.sum();
  vector<Type> logit(groups);
  for (int g = 0; g < groups; g++) logit(g) = alpha(occasion(g)) + response * recapture(g);

  matrix<Type> at_point(groups, scores.size()), log_miss(groups, scores.size());
  for (int g = 0; g < groups; g++)
    for (int q = 0; q < scores.size(); q++) {
      at_point(g, q) = logit(g) + scores(q) / sqrt(tau);
      log_miss(g, q) = -log(1 + exp(at_point(g, q)));
    }

  Type total = lgamma(seen + unseen + 1) - lgamma(unseen + 1);
  for (int r = 0; r < rows; r++) {
    Type log_chance = 0;
    if (method == 0) {
      for (int q = 0; q < scores.size(); q++) {
        Type term = 0;
        for (int g = 0; g < groups; g++)
          if (trials(r, g) > 0) term += caught(r, g) * at_point(g, q) + trials(r, g) * log_miss(g, q);
        log_chance += weights(q) * exp(term);
      }
      log_chance = log(log_chance);
    } else {
      // A tape has no loop that runs until it converges. Ten damped Newton steps reach the mode to rounding error.
      Type effect = 0, second = 0, third = 0, fourth = 0;
      for (int step = 0; step <= 10; step++) {
        Type first = -tau * effect;
        second = tau;
        for (int g = 0; g < groups; g++) {
          if (trials(r, g) == 0) continue;
          Type p = 1 / (1 + exp(-logit(g) - effect)), variance = trials(r, g) * p * (1 - p);
          first += caught(r, g) - trials(r, g) * p;
          second += variance;
          if (step < 10) continue;
          log_chance += caught(r, g) * (logit(g) + effect) + trials(r, g) * log(1 - p);
          third += variance * (1 - 2 * p);
          fourth += variance * (1 - 6 * p * (1 - p));
        }
        Type move = first / second;
        if (step < 10) effect += move / sqrt(1 + move * move / 2);
      }
      log_chance += (log_tau - log(second) - tau * effect * effect) / 2;
      if (method == 4)
        log_chance += log(1 + 5 * third * third / (24 * second * second * second) - fourth / (8 * second * second));
    }
    total += (r < rows - 1 ? frequency(r) : unseen) * log_chance;
  }
  return -total;
}
