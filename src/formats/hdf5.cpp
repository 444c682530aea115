#include "formats/hdf5.hpp"

#include <hdf5.h>

#include <array>
#include <numeric>
#include <utility>

#include "lenstile/core/error.hpp"

namespace lenstile {
namespace {

/// A small array goes in its header, under the header's checksum: a chunk's index is 2 kB.
constexpr std::size_t most_compact_bytes = 1 << 14;
/// HDF5 copies each chunk to sum it, and a small copy reuses its memory.
constexpr std::size_t chunk_bytes = 1 << 20;

template <class Result>
Result checked(Result result) {
  if (result >= 0) {
    return result;
  }
  std::string cause = "an HDF5 call failed";
  H5Ewalk2(
      H5E_DEFAULT, H5E_WALK_DOWNWARD,
      [](unsigned, const H5E_error2_t* error, void* found) {
        *static_cast<std::string*>(found) = text("HDF5: ", error->desc);
        return 0;
      },
      &cause);
  // Of a system call's failure, HDF5 gives the time and a dozen numbers besides the reason.
  const std::string label = "error message = '";
  if (const std::size_t at = cause.find(label); at != std::string::npos) {
    cause = split(cause.substr(at + label.size()), "'").front();
  }
  throw std::runtime_error(cause);
}

}  // namespace

/// Owns an identifier of any kind.
class Hdf5Id {
 public:
  explicit Hdf5Id(hid_t id) : id_(checked(id)) {}
  Hdf5Id(Hdf5Id&& other) noexcept : id_(std::exchange(other.id_, H5I_INVALID_HID)) {}
  ~Hdf5Id() {
    if (id_ != H5I_INVALID_HID) {
      H5Idec_ref(id_);
    }
  }
  void close() { checked(H5Idec_ref(std::exchange(id_, H5I_INVALID_HID))); }
  operator hid_t() const { return id_; }

 private:
  hid_t id_;
};

namespace {

Hdf5Id access_list() {
  start_hdf5();
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  Hdf5Id list(H5Pcreate(H5P_FILE_ACCESS));
  // The directory has its own lock, and parallel file systems often have none to give.
  checked(H5Pset_file_locking(list, false, true));
  return list;
}

/// H5Fget_file_image of HDF5 1.10 spoils the superblock's checksum, so we own the memory instead,
/// and take it once the file is closed.
void keep_image_in(std::string& bytes, hid_t access) {
  H5FD_file_image_callbacks_t callbacks{};
  callbacks.image_realloc = [](void*, size_t size, H5FD_file_image_op_t, void* owner) -> void* {
    static_cast<std::string*>(owner)->resize(size);
    return static_cast<std::string*>(owner)->data();
  };
  callbacks.image_free = [](void*, H5FD_file_image_op_t, void*) { return 0; };
  callbacks.udata_copy = [](void* owner) { return owner; };
  callbacks.udata_free = [](void*) { return 0; };
  callbacks.udata = &bytes;
  checked(H5Pset_file_image_callbacks(access, &callbacks));
}

Hdf5Id space_of(const std::vector<hsize_t>& shape) {
  return Hdf5Id(H5Screate_simple(static_cast<int>(shape.size()), shape.data(), nullptr));
}

std::size_t length_of(hid_t dataset) {
  return checked(H5Sget_simple_extent_npoints(Hdf5Id(H5Dget_space(dataset))));
}

}  // namespace

struct Hdf5File::State {
  /// Of a file in memory. It comes first, so that it outlives the file.
  std::unique_ptr<std::string> bytes;
  Hdf5Id file;
  bool with_checksums = false;

  Hdf5Id dataset(const std::string& name, hid_t type, const std::vector<hsize_t>& shape) const {
    const Hdf5Id links(H5Pcreate(H5P_LINK_CREATE));
    checked(H5Pset_create_intermediate_group(links, 1));
    const Hdf5Id layout(H5Pcreate(H5P_DATASET_CREATE));
    checked(H5Pset_obj_track_times(layout, false));
    const std::size_t size =
        std::accumulate(shape.begin(), shape.end(), hsize_t{H5Tget_size(type)}, std::multiplies());
    if (with_checksums && size > 0 && size <= most_compact_bytes) {
      checked(H5Pset_layout(layout, H5D_COMPACT));
    } else if (with_checksums && size > 0) {
      std::vector<hsize_t> chunk = shape;
      const std::size_t chunks = 1 + size / chunk_bytes;
      chunk[0] = (shape[0] + chunks - 1) / chunks;
      checked(H5Pset_chunk(layout, static_cast<int>(chunk.size()), chunk.data()));
      checked(H5Pset_fletcher32(layout));
    }
    return Hdf5Id(
        H5Dcreate2(file, name.c_str(), type, space_of(shape), links, layout, H5P_DEFAULT));
  }

  void write_whole(const std::string& name, hid_t type, const std::vector<hsize_t>& shape,
                   const void* data) const {
    const Hdf5Id set = dataset(name, type, shape);
    if (length_of(set) > 0) {
      checked(H5Dwrite(set, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, data));
    }
  }
};

Hdf5File Hdf5File::in_memory(std::size_t numbers) {
  const Hdf5Id access = access_list();
  checked(H5Pset_fapl_core(access, 1 << 12, false));
  auto bytes = std::make_unique<std::string>();
  bytes->reserve(numbers * sizeof(double) + (1 << 20));
  keep_image_in(*bytes, access);
  checked(H5Pset_libver_bounds(access, H5F_LIBVER_V18, H5F_LIBVER_V18));
  Hdf5File made;
  made.state_ = std::make_shared<State>(
      State{std::move(bytes),
            Hdf5Id(H5Fcreate("lenstile-in-memory", H5F_ACC_TRUNC, H5P_DEFAULT, access)), true});
  return made;
}

Hdf5File Hdf5File::create(const fs::path& path) {
  Hdf5File made;
  made.state_ = std::make_shared<State>(
      State{nullptr, Hdf5Id(H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, access_list()))});
  return made;
}

Hdf5File Hdf5File::from_image(std::string bytes) {
  const Hdf5Id access = access_list();
  checked(H5Pset_fapl_core(access, 1 << 12, false));
  checked(H5Pset_file_image(access, bytes.data(), bytes.size()));
  Hdf5File made;
  made.state_ = std::make_shared<State>(
      State{nullptr, Hdf5Id(H5Fopen("lenstile-from-memory", H5F_ACC_RDONLY, access))});
  return made;
}

Hdf5File Hdf5File::open(const fs::path& path) {
  Hdf5File made;
  made.state_ = std::make_shared<State>(
      State{nullptr, Hdf5Id(H5Fopen(path.c_str(), H5F_ACC_RDONLY, access_list()))});
  return made;
}

void Hdf5File::set_attribute(const std::string& name, int value) {
  const Hdf5Id attribute(H5Acreate2(state_->file, name.c_str(), H5T_NATIVE_INT,
                                    Hdf5Id(H5Screate(H5S_SCALAR)), H5P_DEFAULT, H5P_DEFAULT));
  checked(H5Awrite(attribute, H5T_NATIVE_INT, &value));
}

void Hdf5File::write(const std::string& name, ConstValues values) {
  state_->write_whole(name, H5T_NATIVE_DOUBLE, {values.size()}, values.data());
}

void Hdf5File::write_joined(const std::string& name, std::span<const ConstValues> pieces) {
  const hsize_t total = std::transform_reduce(pieces.begin(), pieces.end(), hsize_t{0}, std::plus(),
                                              std::ranges::size);
  const Hdf5Id set = state_->dataset(name, H5T_NATIVE_DOUBLE, {total});
  const Hdf5Id whole = space_of({total});
  hsize_t first = 0;
  Vector held;
  for (const ConstValues piece : pieces) {
    held.insert(held.end(), piece.begin(), piece.end());
    const hsize_t count = held.size();
    if (count > 0 && (count * sizeof(double) >= chunk_bytes || first + count == total)) {
      checked(H5Sselect_hyperslab(whole, H5S_SELECT_SET, &first, nullptr, &count, nullptr));
      checked(H5Dwrite(set, H5T_NATIVE_DOUBLE, space_of({count}), whole, H5P_DEFAULT, held.data()));
      first += count;
      held.clear();
    }
  }
}

void Hdf5File::write(const std::string& name, const Matrix& rows) {
  state_->write_whole(name, H5T_NATIVE_DOUBLE, {rows.columns, rows.rows}, rows.values.data());
}

void Hdf5File::write(const std::string& name, const Words& words) {
  // Fixed-length strings, since the others have no checksum.
  std::size_t width = 1;
  for (const std::string& word : words) {
    width = std::max(width, word.size());
  }
  std::string flat;
  for (const std::string& word : words) {
    flat += word + std::string(width - word.size(), '\0');
  }
  const Hdf5Id type(H5Tcopy(H5T_C_S1));
  checked(H5Tset_size(type, width));
  checked(H5Tset_strpad(type, H5T_STR_NULLPAD));
  state_->write_whole(name, type, {words.size()}, flat.data());
}

void Hdf5File::write(const std::string& name, const Image& image) {
  state_->write_whole(name, H5T_NATIVE_DOUBLE,
                      {static_cast<hsize_t>(image.size.ny), static_cast<hsize_t>(image.size.nx)},
                      image.values.data());
}

std::string Hdf5File::image() {
  close();
  return std::move(*state_->bytes);
}

void Hdf5File::close() { state_->file.close(); }

bool Hdf5File::has(const std::string& name) const {
  // HDF5 reports a missing parent as an error.
  const std::size_t slash = name.rfind('/');
  return (slash == std::string::npos || has(name.substr(0, slash))) &&
         checked(H5Lexists(state_->file, name.c_str(), H5P_DEFAULT)) > 0;
}

int Hdf5File::attribute(const std::string& name) const {
  const Hdf5Id attribute(H5Aopen(state_->file, name.c_str(), H5P_DEFAULT));
  if (H5Sget_simple_extent_npoints(Hdf5Id(H5Aget_space(attribute))) != 1) {
    throw std::runtime_error(name + " is not one number");
  }
  int value = 0;
  checked(H5Aread(attribute, H5T_NATIVE_INT, &value));
  return value;
}

Vector Hdf5File::numbers(const std::string& name) const {
  const Hdf5Id set(H5Dopen2(state_->file, name.c_str(), H5P_DEFAULT));
  Vector values(length_of(set));
  if (!values.empty()) {
    checked(H5Dread(set, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data()));
  }
  return values;
}

Words Hdf5File::words(const std::string& name) const {
  const Hdf5Id set(H5Dopen2(state_->file, name.c_str(), H5P_DEFAULT));
  const Hdf5Id type(H5Dget_type(set));
  const std::size_t width = H5Tget_size(type);
  std::string flat(width * length_of(set), '\0');
  if (!flat.empty()) {
    checked(H5Dread(set, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, flat.data()));
  }
  Words result;
  for (std::size_t start = 0; start < flat.size(); start += width) {
    result.emplace_back(flat.substr(start, width).c_str());
  }
  return result;
}

void start_hdf5() {
  H5dont_atexit();
  H5open();
}

std::string hdf5_version() { return text(H5_VERS_MAJOR, '.', H5_VERS_MINOR, '.', H5_VERS_RELEASE); }

}  // namespace lenstile
