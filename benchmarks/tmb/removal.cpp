// The geometric removal model, on the days with a visit.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(count);
  PARAMETER(logit_p);
  PARAMETER(log_left);

  Type p = invlogit(logit_p), left = exp(log_left), log_miss = log(1 - p);
  Type total = lgamma(count.sum() + left + 1) - lgamma(left + 1) + left * count.size() * log_miss;
  for (int t = 0; t < count.size(); t++) total += count(t) * (log(p) + t * log_miss) - lgamma(count(t) + 1);
  return -total;
}
