// Scratch memory for one thread: a stack that stops allocating once it has seen one item.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <vector>

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)0)
#endif

namespace batchlti {

class Workspace {
 public:
  // Gives back everything taken during its lifetime.
  class Scope {
   public:
    explicit Scope(Workspace& ws) : ws_(ws), block_(ws.entered_), next_(ws.next_), end_(ws.end_) {}
    Scope(const Scope&) = delete;
    ~Scope() {
      ASAN_POISON_MEMORY_REGION(next_, (ws_.entered_ == block_ ? ws_.next_ : end_) - next_);
      ws_.entered_ = block_;
      ws_.next_ = next_;
      ws_.end_ = end_;
    }

   private:
    Workspace& ws_;
    std::size_t block_;
    char *next_, *end_;
  };

  // Uninitialized. The fixed alignment keeps Eigen's order of summation the same for every item.
  template <class T>
  T* take(std::size_t count) {
    // The gap staggers equal-sized matrices across cache sets, and is the sanitizer's red zone.
    const std::size_t bytes = (count * sizeof(T) / kAlignment + 2) * kAlignment;
    if (bytes > static_cast<std::size_t>(end_ - next_)) enter_block(bytes);
    char* start = next_;
    next_ += bytes;
    ASAN_UNPOISON_MEMORY_REGION(start, count * sizeof(T));
    return reinterpret_cast<T*>(start);
  }

 private:
  static constexpr std::size_t kAlignment = 64, kSmallestBlock = 96 << 10;

  struct Free {
    void operator()(char* start) const { operator delete(start, std::align_val_t{kAlignment}); }
  };
  struct Block {
    std::unique_ptr<char, Free> start;
    std::size_t size = 0;
  };

  [[gnu::noinline]] void enter_block(std::size_t bytes) {
    if (entered_ == blocks_.size()) blocks_.emplace_back();
    Block& block = blocks_[entered_];
    if (block.size < bytes) {
      const std::size_t size = std::max(2 * bytes, kSmallestBlock);
      block.start.reset(static_cast<char*>(operator new(size, std::align_val_t{kAlignment})));
      block.size = size;
    }
    ++entered_;
    next_ = block.start.get();
    end_ = next_ + block.size;
    ASAN_POISON_MEMORY_REGION(next_, block.size);
  }

  std::vector<Block> blocks_;
  std::size_t entered_ = 0;
  char *next_ = nullptr, *end_ = nullptr;
};

}  // namespace batchlti
