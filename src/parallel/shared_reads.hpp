#pragma once

#include "lenstile/parallel/communicator.hpp"

/// Small files are read by the root alone, since nodes may see different copies of them, or none.
namespace lenstile {

/// As `agree`, but the root runs `work` first. The others then run it with the bytes that the root
/// got from each `shared_read`.
void agree_on_reads(const Communicator& comm, const std::function<void()>& work);

/// What `read` gives, here or on the root.
std::string shared_read(const std::function<std::string()>& read);

}  // namespace lenstile
