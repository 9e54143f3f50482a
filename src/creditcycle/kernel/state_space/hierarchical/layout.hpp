// A sample with cell deviations. engines/state_space/hierarchical/layout.py documents the arrays.
//
// A series is a factor or one cell's lasting deviation: an autoregression of unit variance. The
// factors come first, and series j in period t has the place j·periods + t.
#pragma once

#include "sample.hpp"

namespace kernel::hierarchical {

// The rows of one block, period and cell. Their signals have one latent part, the site's shift:
// z'f + scale·deviation + noise·(a standard normal of the site's own).
struct Site {
  int block, period, pattern;
  int series;        // of its cell's deviation, or −1
  int scale, noise;  // places in `values`, or −1
  int first, end;    // in `Layout::rows`
};

struct Layout {
  explicit Layout(nb::handle layout)
      : blocks(blocks_of(layout.attr("blocks"))),
        rows(field<int>(layout, "rows")),
        lags(field<int>(layout, "lags")),
        drives(layout.attr("drives")),
        shifts(layout.attr("shifts")),
        factors(nb::cast<int>(layout.attr("factors"))),
        periods(nb::cast<int>(layout.attr("periods"))),
        series(int(lags.shape(0))),
        by_period(nb::cast<bool>(layout.attr("by_period"))) {
    const Array<int> table = field<int>(layout, "sites");
    require(table.shape(1) == 8, "a site has eight numbers");
    for (const int* s = table.data(); s < table.data() + table.size(); s += 8) {
      sites.push_back({s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]});
      last_size = std::max({last_size, s[4], s[5]});
    }
  }

  const int* lags_of(int j) const { return lags.data() + 2 * j; }
  int order(int j) const { return (lags_of(j)[0] >= 0) + (lags_of(j)[1] >= 0); }

  // Of the series from `first`, and at least 1.
  int longest_lag(int first) const {
    int longest = 1;
    for (int j = first; j < series; ++j) longest = std::max(longest, order(j));
    return longest;
  }

  std::vector<Block> blocks;
  Array<int> rows, lags;
  Sparse drives, shifts;
  int factors, periods, series;
  bool by_period;
  int last_size = -1;       // the last place of any site's scale or noise
  std::vector<Site> sites;  // by period
};

}  // namespace kernel::hierarchical
