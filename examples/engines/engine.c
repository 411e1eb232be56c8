/* A C engine: the monthly root of an annual matrix, and the quality behind an issuer's ratings. */
#include <creditmig/creditmig.h>
#include <stdio.h>

int main(void) {
  const double annual[9] = {0.9, 0.08, 0.02, 0.1, 0.8, 0.1, 0, 0, 1};
  const double initial[3] = {0.5, 0.5, 0}, emission[9] = {0.9, 0.1, 0, 0.2, 0.8, 0, 0, 0, 1};
  const int32_t ratings[4] = {0, 1, -1, 1};
  const creditmig_hmm model = {3, 3, initial, annual, emission};
  double monthly[9], quality[12], log_likelihood;
  creditmig_detail detail;

  if (creditmig_abi_version() != CREDITMIG_ABI_VERSION) {
    fprintf(stderr, "creditmig %s does not fit this header\n", creditmig_version());
    return 1;
  }
  int status = creditmig_fractional_power(annual, 1.0 / 12, monthly, 3, 1, &detail);
  if (status == CREDITMIG_OK) {
    status = creditmig_hmm_smooth(&model, ratings, 1, 4, &log_likelihood, quality, 1, &detail);
  }
  if (status != CREDITMIG_OK) {
    fprintf(stderr, "%s, at index %zu\n", creditmig_message(status), detail.index);
    return 1;
  }
  for (int k = 0; k < 9; ++k) printf("%.17g\n", monthly[k]);
  for (int k = 0; k < 12; ++k) printf("%.17g\n", quality[k]);
  printf("%.17g\n", log_likelihood);
  return 0;
}
