// Charts as SVG: lines on a logarithmic scale, and bars.
#pragma once

#include <ostream>
#include <string>
#include <vector>

namespace mmrel::bench {

struct Panel {
  std::string title;
  std::vector<std::string> labels;
  // By line and then by label. NaN leaves a point out.
  std::vector<std::vector<double>> values;
  // A ring for each label, or none.
  std::vector<double> marks;
};

struct Plot {
  std::string title;
  std::vector<std::string> lines;
  std::string meaning_of_marks;
  std::vector<Panel> panels;
};

void draw_plot(const Plot& plot, std::ostream& out);

struct Bar {
  std::string label;
  double ratio;
};

// The longest first, with a line at 1.
void draw_bars(const std::string& title, std::vector<Bar> bars, std::ostream& out);

}  // namespace mmrel::bench
