#include "functions.hpp"

namespace kernel {

Gamma<double> whole_gamma(double x) { return Gamma<double>(x); }
Gamma<Lanes> whole_gamma(Lanes x) { return Gamma<Lanes>(x); }

}  // namespace kernel
