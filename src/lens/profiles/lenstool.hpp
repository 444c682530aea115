#pragma once

#include "lens/universe.hpp"
#include "lenstile/core/affine.hpp"
#include "lenstile/lens/mass_model.hpp"

/// Lenstool's profiles other than the dPIE, under its own parameters. All are physical: they scale
/// with D_ls / D_s.
namespace lenstile::profiles {

/// Profile 1: isothermal, with a third of `ellipticity` in the potential.
MassModel lenstool_isothermal();

/// Profile 12: NFW, with `ellipticity` in the potential. `sizes` are the parameters that set it:
/// v_disp and r_s; any two of concentration, m200 or r200, and r_s; or m200 alone.
MassModel lenstool_nfw(const std::vector<std::string>& sizes, const Universe& universe,
                       double redshift);

/// Lenstool's σ_s, with σ_s² = 8/3 G ρ_s r_s², and r_s in arcseconds.
struct NfwScales {
  double v_disp;
  double r_s;
};
/// From the arguments of any form of profile 12.
NfwScales nfw_scales(const Arguments& arguments, const Universe& universe, double redshift);

/// Profile 14: external shear and convergence, at D_ls / D_s = 1.
MassModel lenstool_shear();

/// `model` with its x, y and angle in a frame of their own. Its profile must be the same in a
/// mirror along its major axis. `centres` maps its centre, and `axes` turns its angle.
MassModel recentred(const MassModel& model, const Affine& centres, const Linear& axes);

}  // namespace lenstile::profiles
