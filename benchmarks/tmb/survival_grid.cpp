// The same model, with the missing values on a grid. All animals share the transitions and what follows a last capture.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IVECTOR(first);
  DATA_IVECTOR(last);
  DATA_IMATRIX(y);
  DATA_MATRIX(w);
  DATA_VECTOR(grid);
  PARAMETER_VECTOR(beta);
  PARAMETER_VECTOR(gamma);
  PARAMETER_VECTOR(mu);
  PARAMETER(log_tau);

  const int occasions = y.cols(), points = grid.size();
  Type total = 0, sd = exp(-log_tau / 2), width = grid(1) - grid(0);
  vector<Type> survives = invlogit(vector<Type>(beta(0) + beta(1) * grid));
  vector<Type> missed = Type(1) - invlogit(vector<Type>(gamma(0) + gamma(1) * grid));
  vector<matrix<Type> > moves(occasions);  // into an occasion, from each point to each
  vector<vector<Type> > unseen(occasions);  // from an occasion on, by point, for an animal that is alive then
  unseen(occasions - 1) = missed;
  for (int t = occasions - 1; t > 1; t--) {
    moves(t).resize(points, points);
    for (int a = 0; a < points; a++)
      for (int b = 0; b < points; b++) moves(t)(a, b) = width * dnorm(grid(b), grid(a) + mu(t - 1), sd);
    unseen(t - 1) = missed * (Type(1) - survives + survives * (moves(t) * unseen(t)));
  }

  for (int i = 0; i < y.rows(); i++) {
    vector<Type> ahead;  // by point, over a stretch of occasions without a capture
    for (int t = first(i) + 1; t < occasions && t <= last(i) + 1; t++) {
      Type phi = y(i, t - 1) ? invlogit(beta(0) + beta(1) * w(i, t - 1)) : Type(1);
      if (y(i, t)) {
        total += log(phi * invlogit(gamma(0) + gamma(1) * w(i, t)));
        total += y(i, t - 1) ? dnorm(w(i, t), w(i, t - 1) + mu(t - 1), sd, true)
                             : log((ahead * dnorm(vector<Type>(grid + mu(t - 1)), w(i, t), sd)).sum());
        continue;
      }
      if (y(i, t - 1))
        ahead = width * dnorm(grid, w(i, t - 1) + mu(t - 1), sd);
      else
        ahead = matrix<Type>(moves(t).transpose()) * ahead;
      if (t > last(i))
        total += log(1 - phi + phi * (ahead * unseen(t)).sum());
      else
        ahead *= phi * missed * survives;
    }
  }
  return -total;
}
