// The assertions of the C++ tests. They stay on in release builds, and report every failure.
#pragma once

#include <cmath>
#include <cstdio>
#include <vector>

namespace check {

inline int failures = 0;

inline void that(bool holds, const char* claim, const char* file, int line) {
  if (holds) return;
  ++failures;
  std::fprintf(stderr, "%s:%d: failed: %s\n", file, line, claim);
}

inline bool close(const std::vector<double>& a, const std::vector<double>& b, double tolerance) {
  if (a.size() != b.size()) return false;
  for (std::size_t k = 0; k < a.size(); ++k) {
    if (!(std::abs(a[k] - b[k]) <= tolerance)) return false;
  }
  return true;
}

}  // namespace check

#define CHECK(...) check::that(static_cast<bool>(__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)
