// Serializable transactions that book a slot after finding it free. No constraint guards the table,
// so a slot is booked twice exactly if a predicate lock has missed a conflict. The twins cannot
// show that: in one transaction, heap's locks would cover for mmrel's.
#pragma once

#include <string>

#include "random.h"

namespace mmrel::twin::concurrent {

std::string booking_table();

// A statement for the mmrel twin. It returns how many bookings it has found for one slot.
std::string random_booking(Random& random);

}  // namespace mmrel::twin::concurrent
