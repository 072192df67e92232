// Ordinary reports on the Chinook sample database. It is so small that planning counts.

#include <cstdlib>

#include "process.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

constexpr int kRunsOfSample = 200;

const char* script_path() { return std::getenv("CHINOOK_SQL"); }

// The script begins by making a database of its own, which is left out.
void load_chinook(Contest& contest) {
  if (!contest.first_use("chinook")) return;
  const std::string script = read_file(script_path());
  const size_t start = script.find("CREATE TABLE");
  if (start == std::string::npos)
    throw std::runtime_error("CHINOOK_SQL names no script that makes tables");
  contest.run_on_both(script.substr(start));
  contest.settle({"album", "artist", "customer", "employee", "genre", "invoice", "invoice_line",
                  "media_type", "playlist", "playlist_track", "track"});
}

Workload chinook_report(const std::string& name, const std::string& title, const std::string& sql) {
  return {"chinook-" + name, "Chinook: " + title, kAtMostATenthSlower, [sql](Contest& contest) {
            load_chinook(contest);
            return Figures{contest.time(sql, kRunsOfSample)};
          }};
}

}  // namespace

std::vector<Workload> chinook_workloads() {
  if (script_path() == nullptr) return {};
  return {
      chinook_report("artists", "sales by artist", R"(
        SELECT artist.name, sum(invoice_line.unit_price * quantity)
        FROM artist JOIN album USING (artist_id) JOIN track USING (album_id)
        JOIN invoice_line USING (track_id) GROUP BY artist_id ORDER BY 2 DESC, artist_id LIMIT 10)"),
      chinook_report("genres", "genres by country", R"(
        SELECT country, genre.name, count(*)
        FROM customer JOIN invoice USING (customer_id) JOIN invoice_line USING (invoice_id)
        JOIN track USING (track_id) JOIN genre USING (genre_id) GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2 LIMIT 10)"),
      chinook_report("years", "sales by year", R"(
        SELECT extract(year FROM invoice_date), count(*), sum(total) FROM invoice GROUP BY 1 ORDER BY 1)"),
      chinook_report("staff", "sales by employee", R"(
        SELECT employee.last_name, sum(total) FROM employee JOIN customer ON support_rep_id = employee_id
        JOIN invoice USING (customer_id) GROUP BY 1 ORDER BY 1)"),
      chinook_report("unsold", "unsold tracks", R"(
        SELECT genre_id, count(*) FROM track
        WHERE NOT EXISTS (SELECT FROM invoice_line WHERE track_id = track.track_id) GROUP BY 1 ORDER BY 1)"),
      chinook_report("playlists", "lengths of playlists", R"(
        SELECT playlist_id, playlist.name, sum(milliseconds) FROM playlist
        LEFT JOIN playlist_track USING (playlist_id) LEFT JOIN track USING (track_id) GROUP BY 1 ORDER BY 1)"),
      chinook_report("search", "tracks by name", R"(
        SELECT track.name, title FROM track JOIN album USING (album_id)
        WHERE track.name ILIKE '%love%' ORDER BY track_id LIMIT 20)"),
      chinook_report("invoice", "one invoice", R"(
        SELECT last_name, track.name, title, artist.name, invoice_line.unit_price
        FROM invoice JOIN customer USING (customer_id) JOIN invoice_line USING (invoice_id)
        JOIN track USING (track_id) JOIN album USING (album_id) JOIN artist USING (artist_id)
        WHERE invoice_id = 208 ORDER BY invoice_line_id)"),
      chinook_report("album", "one album", R"(
        SELECT track.name, milliseconds FROM album JOIN track USING (album_id)
        WHERE album_id = 141 ORDER BY track_id)"),
      chinook_report("bosses", "who reports to whom", R"(
        SELECT e.last_name, boss.last_name FROM employee e
        LEFT JOIN employee boss ON e.reports_to = boss.employee_id ORDER BY e.employee_id)"),
  };
}

}  // namespace mmrel::bench
