// Cormack-Jolly-Seber with a covariate that follows a random walk. TMB integrates its missing values.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IVECTOR(first);
  DATA_IVECTOR(last);
  DATA_IMATRIX(y);
  DATA_MATRIX(w);
  PARAMETER_VECTOR(beta);
  PARAMETER_VECTOR(gamma);
  PARAMETER_VECTOR(mu);
  PARAMETER(log_tau);
  PARAMETER_VECTOR(missing);

  const int occasions = y.cols();
  Type total = 0, sd = exp(-log_tau / 2);
  vector<Type> x(occasions);
  for (int i = 0, k = 0; i < y.rows(); i++) {
    for (int t = first(i); t < occasions; t++) x(t) = y(i, t) ? w(i, t) : missing(k++);
    Type never_again = 1;
    for (int t = occasions - 1; t > first(i); t--) {
      Type phi = invlogit(beta(0) + beta(1) * x(t - 1)), p = invlogit(gamma(0) + gamma(1) * x(t));
      total += dnorm(x(t), x(t - 1) + mu(t - 1), sd, true);
      if (t > last(i))
        never_again = 1 - phi + phi * (1 - p) * never_again;
      else
        total += log(phi * (y(i, t) ? p : 1 - p));
    }
    total += log(never_again);
  }
  return -total;
}
