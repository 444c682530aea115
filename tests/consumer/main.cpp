// An outside project: prints the peak of a point blurred by a Gaussian two pixels wide.

#include <iostream>
#include <lenstile/blur/blur.hpp>

int main() {
  using namespace lenstile;
  const Size size{21, 21};
  const PsfField psf = gaussian_field({15, 15}, {1, 1}, 2, 2);
  const ImageLayout layout = ImageLayout::divide(size, Rect::of(size), psf, Boundary::zero, 1);
  const auto blur = Blur<double>::make(Communicator::self(), layout, psf, {});
  const std::size_t middle = Rect::of(size).index(10, 10);
  blur->sharp()[middle] = 1;
  blur->apply();
  std::cout << blur->blurred()[middle] << '\n';
}
