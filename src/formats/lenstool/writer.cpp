#include "formats/lenstool/writer.hpp"

#include "lenstile/core/error.hpp"

namespace lenstile {
namespace {

std::string par_line(const std::string& keyword, double value) {
  return text(keyword, ' ', exact(value));
}

std::string par_section(const std::string& title, const Words& lines) {
  // Lenstool splits some lines at spaces only, and not at tabs.
  return lines.empty() ? "" : text(title, "\n    ", joined(lines, "\n    "), "\n    end\n");
}

}  // namespace

std::string par_text(const ParContents& contents) {
  std::string out;
  for (const std::string& comment : contents.comments) {
    out += text('#', comment, '\n');
  }
  if (const std::optional<SkyPoint>& at = contents.reference) {
    out += par_section("runmode", {text("reference 3 ", exact(at->ra), ' ', exact(at->dec))});
  }
  out += par_section("grille", {"nombre 128", text("nlentille ", contents.potentials.size())});
  Words images;
  for (const auto& [id, redshift] : contents.redshifts) {
    images.push_back(text("z_m_limit 1 ", id, " 0 ", exact(redshift), " 0 0"));
  }
  if (contents.weights_mean) {
    images.emplace_back("forme -2");
  }
  if (contents.sigma) {
    images.push_back(par_line("sigposArcsec", *contents.sigma));
  }
  out += par_section("image", images);
  for (const ParPotential& potential : contents.potentials) {
    Words lines{text("profil ", potential.profile), par_line("x_centre", potential.centre.x),
                par_line("y_centre", potential.centre.y), par_line("angle_pos", potential.angle)};
    for (const auto& [keyword, value] : potential.values) {
      lines.push_back(par_line(keyword, value));
    }
    lines.push_back(
        par_line("z_lens", potential.redshift > 0 ? potential.redshift : contents.lens_redshift));
    out += par_section("potentiel " + joined(split(potential.name), "_"), lines);
  }
  const Universe& universe = contents.universe;
  out +=
      par_section("cosmologie", {par_line("H0", universe.h0), par_line("omegaM", universe.omega_m),
                                 par_line("omegaX", universe.omega_x()),
                                 par_line("wX", universe.w0), par_line("wa", universe.wa)});
  return out + par_section("champ", {par_line("dmax", contents.reach)}) + "fini\n";
}

}  // namespace lenstile
