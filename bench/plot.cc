#include "plot.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "report.h"

namespace mmrel::bench {
namespace {

constexpr size_t kPanelsOfRow = 3;
constexpr double kPanelWidth = 290;
constexpr double kPanelHeight = 240;
constexpr double kHeadHeight = 50;
// Of the part of a panel that has the lines.
constexpr double kChartLeft = 55;
constexpr double kChartTop = 30;
constexpr double kChartWidth = 205;
constexpr double kChartHeight = 175;

constexpr std::array kColours = {"#d55e00", "#0072b2", "#56b4e9", "#009e73",
                                 "#e69f00", "#cc79a7", "#666666"};

void draw_text(std::ostream& out, double x, double y, const std::string& text,
               const char* anchor = "start") {
  out << R"(<text x=")" << x << R"(" y=")" << y << R"(" text-anchor=")" << anchor << R"(">)" << text
      << "</text>\n";
}

void begin_picture(std::ostream& out, double width, double height, const std::string& title) {
  out << R"(<svg xmlns="http://www.w3.org/2000/svg" font-family="sans-serif" font-size="12" width=")"
      << width << R"(" height=")" << height << "\">\n"
      << R"(<rect width="100%" height="100%" fill="white"/>)"
      << "\n";
  draw_text(out, 8, 16, title);
}

void draw_line(std::ostream& out, const std::vector<std::pair<double, double>>& points,
               const char* colour, int width) {
  out << R"(<polyline fill="none" stroke=")" << colour << R"(" stroke-width=")" << width
      << R"(" points=")";
  for (const auto& [x, y] : points) out << std::lround(x) << "," << std::lround(y) << " ";
  out << "\"/>\n";
}

void draw_ring(std::ostream& out, double x, double y) {
  out << R"(<circle r="5" fill="none" stroke="black" cx=")" << std::lround(x) << R"(" cy=")"
      << std::lround(y) << "\"/>\n";
}

void draw_panel(std::ostream& out, const Panel& panel, double left, double top) {
  double least = INFINITY;
  double most = 0;
  for (const std::vector<double>& line : panel.values) {
    for (const double value : line) {
      least = std::fmin(least, value);
      most = std::fmax(most, value);
    }
  }
  const auto low = static_cast<int>(std::floor(std::log10(least)));
  const auto high = static_cast<int>(std::floor(std::log10(most))) + 1;
  const auto x_of = [&](size_t place) {
    return left + kChartLeft +
           kChartWidth * static_cast<double>(place) / static_cast<double>(panel.labels.size() - 1);
  };
  const auto y_of = [&](double value) {
    return top + kChartTop + kChartHeight * (high - std::log10(value)) / (high - low);
  };

  draw_text(out, left + kChartLeft, top + kChartTop - 12, panel.title);
  for (int power = low; power <= high; ++power) {
    const double y = y_of(std::pow(10, power));
    draw_line(out, {{x_of(0), y}, {x_of(panel.labels.size() - 1), y}}, "#dddddd", 1);
    draw_text(
        out, x_of(0) - 9, y + 4,
        power >= 0 ? "1" + std::string(power, '0') : "0." + std::string(-power - 1, '0') + "1",
        "end");
  }
  for (size_t line = 0; line < panel.values.size(); ++line) {
    std::vector<std::pair<double, double>> points;
    for (size_t place = 0; place < panel.labels.size(); ++place) {
      const double value = panel.values[line][place];
      if (!std::isnan(value)) points.emplace_back(x_of(place), y_of(value));
    }
    draw_line(out, points, kColours.at(line), 2);
  }
  for (size_t place = 0; place < panel.labels.size(); ++place) {
    draw_text(out, x_of(place), top + kChartTop + kChartHeight + 17, panel.labels[place], "middle");
    if (!panel.marks.empty()) draw_ring(out, x_of(place), y_of(panel.marks[place]));
  }
}

}  // namespace

void draw_plot(const Plot& plot, std::ostream& out) {
  const auto top_of = [](size_t panel) {
    const size_t row = panel / kPanelsOfRow;
    return kHeadHeight + kPanelHeight * static_cast<double>(row);
  };
  begin_picture(out, kPanelsOfRow * kPanelWidth, top_of(plot.panels.size() - 1) + kPanelHeight,
                plot.title);
  double x = 8;
  for (size_t line = 0; line < plot.lines.size(); ++line) {
    draw_line(out, {{x, 35}, {x + 16, 35}}, kColours.at(line), 3);
    draw_text(out, x + 20, 39, plot.lines[line]);
    x += 34 + 6.6 * static_cast<double>(plot.lines[line].size());
  }
  if (!plot.meaning_of_marks.empty()) draw_ring(out, x + 8, 35);
  draw_text(out, x + 20, 39, plot.meaning_of_marks);
  for (size_t panel = 0; panel < plot.panels.size(); ++panel) {
    draw_panel(out, plot.panels[panel], kPanelWidth * static_cast<double>(panel % kPanelsOfRow),
               top_of(panel));
  }
  out << "</svg>\n";
}

void draw_bars(const std::string& title, std::vector<Bar> bars, std::ostream& out) {
  constexpr double kLabelWidth = 260;
  constexpr double kLongestBar = 400;
  constexpr double kRowHeight = 21;
  constexpr int kBarHeight = 14;
  std::sort(bars.begin(), bars.end(), [](const Bar& a, const Bar& b) { return a.ratio > b.ratio; });
  const double longest = bars.empty() ? 1 : std::max(bars.front().ratio, 1.0);
  const auto x_of = [&](double ratio) {
    return std::round(kLabelWidth + kLongestBar * ratio / longest);
  };
  const auto y_of = [](size_t row) { return 38 + kRowHeight * static_cast<double>(row); };

  begin_picture(out, x_of(longest) + 60, y_of(bars.size() + 1), title);
  for (size_t row = 0; row < bars.size(); ++row) {
    const auto& [label, ratio] = bars[row];
    draw_text(out, kLabelWidth - 8, y_of(row) + 4, label, "end");
    draw_line(out, {{x_of(0), y_of(row)}, {x_of(ratio), y_of(row)}}, kColours[1], kBarHeight);
    draw_text(out, x_of(ratio) + 6, y_of(row) + 4, format(ratio, Unit::kFactor));
  }
  draw_line(out, {{x_of(1), y_of(0) - 12}, {x_of(1), y_of(bars.size()) - 6}}, kColours[0], 2);
  draw_text(out, x_of(1), y_of(bars.size()) + 8, "heap", "middle");
  out << "</svg>\n";
}

}  // namespace mmrel::bench
