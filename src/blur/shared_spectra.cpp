#include "blur/shared_spectra.hpp"

#include "lenstile/core/tally.hpp"

namespace lenstile {

template <class T>
std::unique_ptr<SharedSpectra<T>> SharedSpectra<T>::make(const Communicator& comm,
                                                         RowEngine<T>* engine,
                                                         std::span<const Rect> owned,
                                                         std::span<const Rect> windows,
                                                         int image_rows, Boundary boundary) {
  const RowFormat own = engine == nullptr ? RowFormat() : engine->row_format();
  const Vector mine{1.0 * own.x0, 1.0 * own.x1, 1.0 * own.length};
  const Vector all = comm.concatenate(mine);
  const ColumnOfParts column(owned, windows, comm.rank(), own.length);
  for (std::size_t k = 0; k < owned.size(); ++k) {
    if (!column.owned[k].empty() && !std::equal(mine.begin(), mine.end(), &all[k * mine.size()])) {
      return nullptr;
    }
  }
  return engine == nullptr
             ? nullptr
             : std::make_unique<SharedSpectra>(comm, *engine, column, image_rows, boundary);
}

template <class T>
SharedSpectra<T>::SharedSpectra(const Communicator& comm, RowEngine<T>& engine,
                                const ColumnOfParts& column, int image_rows, Boundary boundary)
    : engine_(engine),
      image_rows_(image_rows),
      own_(column.owned[comm.rank()]),
      frame_(hull({0, own_.y0, engine.row_format().stride, own_.y1}, column.windows[comm.rank()])),
      values_(frame_.count()),
      halo_(comm, column.owned, column.windows, {own_.width(), image_rows}, boundary, spectra(),
            spectra()) {}

template <class T>
void SharedSpectra<T>::apply(Plane<T> sharp, Plane<T> blurred) {
  {
    const Timed timed(Tally::blur_seconds);
    clear_beyond<T>({frame_.width(), image_rows_}, frame_, values_);
    engine_.encode(sharp, own_.y0, own_.y1, spectra());
  }
  halo_.gather([] {});
  const Timed timed(Tally::blur_seconds);
  engine_.apply_to_spectra(spectra(), blurred);
}

template <class T>
void SharedSpectra<T>::adjoint(Plane<T> blurred, Plane<T> sharp) {
  {
    const Timed timed(Tally::blur_seconds);
    std::ranges::fill(values_, T{0});
    engine_.adjoint_to_spectra(blurred, spectra());
  }
  halo_.scatter([] {});
  const Timed timed(Tally::blur_seconds);
  engine_.decode(spectra(), own_.y0, own_.y1, sharp);
}

template class SharedSpectra<float>;
template class SharedSpectra<double>;

}  // namespace lenstile
