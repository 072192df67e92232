// A server built against glibc 2.25 or older, as conda-forge's is, has headers that include this
// file. Later versions of glibc have its contents in <locale.h>. A real <xlocale.h> is found first.
#pragma once

#include <locale.h>
