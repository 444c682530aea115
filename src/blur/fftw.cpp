#include "blur/fftw.hpp"

#include <fftw3.h>
#include <unistd.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "lenstile/core/error.hpp"
#include "lenstile/core/simd.hpp"

namespace lenstile {
namespace {

namespace fs = std::filesystem;

template <class Complex, class Plan, class T, class Planner>
std::function<void(T*, T*)> row_plan(Planner planner, void (*execute)(Plan*, Complex*, Complex*),
                                     void (*destroy)(Plan*), int m, int rows, int stride, int sign,
                                     unsigned flags) {
  Aligned<T> in(static_cast<std::size_t>(rows) * stride);
  Aligned<T> out(in.size());
  const std::shared_ptr<Plan> plan(
      planner(1, &m, rows, reinterpret_cast<Complex*>(in.data()), nullptr, 1, stride / 2,
              reinterpret_cast<Complex*>(out.data()), nullptr, 1, stride / 2, sign, flags),
      destroy);
  return [plan, execute](T* from, T* to) {
    execute(plan.get(), reinterpret_cast<Complex*>(from), reinterpret_cast<Complex*>(to));
  };
}

/// Empty if there is nowhere to keep it.
fs::path cache_directory() {
  if (const char* own = std::getenv("LENSTILE_CACHE")) {
    return own;
  }
  if (const char* cache = std::getenv("XDG_CACHE_HOME")) {
    return fs::path(cache) / "lenstile";
  }
  const char* home = std::getenv("HOME");
  return home == nullptr ? fs::path() : fs::path(home) / ".cache/lenstile";
}

/// FFTW's two precisions keep their wisdom apart.
struct Wisdom {
  const char* file;
  int (*import)(const char*);
  char* (*release)();

  std::string current() const {
    return std::unique_ptr<char, void (*)(void*)>(release(), std::free).get();
  }
};
constexpr std::array<Wisdom, 2> wisdoms{
    {{"wisdom-double", fftw_import_wisdom_from_string, fftw_export_wisdom_to_string},
     {"wisdom-single", fftwf_import_wisdom_from_string, fftwf_export_wisdom_to_string}}};

/// The cache only saves time, so a failure to write it is not reported.
void save(const fs::path& file, const std::string& content) {
  std::error_code ignored;
  fs::create_directories(file.parent_path(), ignored);
  const std::string temporary = text(file.string(), '.', getpid());
  std::ofstream(temporary) << content;
  fs::rename(temporary, file, ignored);
}

}  // namespace

template <class T>
RowTransform<T>::RowTransform(int m, int stride, bool inverse, bool measure) : stride_(stride) {
  const int sign = inverse ? FFTW_BACKWARD : FFTW_FORWARD;
  const unsigned flags = FFTW_DESTROY_INPUT | (measure ? FFTW_MEASURE : FFTW_ESTIMATE);
  for (int level = 0; level < static_cast<int>(plans_.size()); ++level) {
    if constexpr (std::is_same_v<T, float>) {
      plans_[level] = row_plan<fftwf_complex, fftwf_plan_s, T>(
          fftwf_plan_many_dft, fftwf_execute_dft, fftwf_destroy_plan, m, 1 << level, stride, sign,
          flags);
    } else {
      plans_[level] = row_plan<fftw_complex, fftw_plan_s, T>(fftw_plan_many_dft, fftw_execute_dft,
                                                             fftw_destroy_plan, m, 1 << level,
                                                             stride, sign, flags);
    }
  }
}

template <class T>
void RowTransform<T>::operator()(T* from, T* to, int rows) const {
  for (int level = 0; rows >> level != 0; ++level) {
    if ((rows >> level & 1) != 0) {
      plans_[level](from, to);
      from += stride_ << level;
      to += stride_ << level;
    }
  }
}

template class RowTransform<float>;
template class RowTransform<double>;

ImageTransform::ImageTransform(Size size) {
  Aligned<double> image(size.count());
  Aligned<double> spectrum(Size{size.nx + 2, size.ny}.count());
  const auto complex = [](double* values) { return reinterpret_cast<fftw_complex*>(values); };
  fftw_forget_wisdom();
  const std::shared_ptr<fftw_plan_s> there(
      fftw_plan_dft_r2c_2d(size.ny, size.nx, image.data(), complex(spectrum.data()), FFTW_ESTIMATE),
      fftw_destroy_plan);
  const std::shared_ptr<fftw_plan_s> back(
      fftw_plan_dft_c2r_2d(size.ny, size.nx, complex(spectrum.data()), image.data(), FFTW_ESTIMATE),
      fftw_destroy_plan);
  forward_ = [=](double* from, double* to) {
    fftw_execute_dft_r2c(there.get(), from, complex(to));
  };
  inverse_ = [=](double* from, double* to) { fftw_execute_dft_c2r(back.get(), complex(from), to); };
}

void plan_with_wisdom(const Communicator& comm, bool measure, const std::function<void()>& plan) {
  if (!measure) {
    fftw_forget_wisdom();
    fftwf_forget_wisdom();
    plan();
    return;
  }
  const fs::path directory = comm.is_root() ? cache_directory() : fs::path();
  std::array<std::size_t, wisdoms.size()> known{};
  for (std::size_t i = 0; i < wisdoms.size(); ++i) {
    std::string stored;
    if (!directory.empty()) {
      std::ifstream file(directory / wisdoms[i].file);
      std::getline(file, stored, '\0');
    }
    comm.broadcast(stored);
    wisdoms[i].import(stored.c_str());
    known[i] = wisdoms[i].current().size();
  }
  plan();
  for (std::size_t i = 0; i < wisdoms.size() && !directory.empty(); ++i) {
    if (const std::string learnt = wisdoms[i].current(); learnt.size() > known[i]) {
      save(directory / wisdoms[i].file, learnt);
    }
  }
}

}  // namespace lenstile
