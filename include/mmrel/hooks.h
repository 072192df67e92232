// The server's hooks and callbacks. src/hooks.cc sets each of them once, to a dispatcher that calls
// mmrel's parts in a stated order. No other file names a hook.
#pragma once

namespace mmrel {

// For the postmaster, while it preloads.
void install_hooks();

}  // namespace mmrel
