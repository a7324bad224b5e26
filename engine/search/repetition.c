#include "engine/search/repetition.h"

size_t find_period(const uint8_t *data, size_t end)
{
    if (end < 2 * (size_t)LONGEST_PERIOD)
        return 0;
    const uint8_t *last = data + end - LONGEST_PERIOD;
    for (size_t period = 1; period <= LONGEST_PERIOD; period++) {
        if (load64(last) == load64(last - period) &&
            memcmp(last, last - period, LONGEST_PERIOD) == 0)
            return period;
    }
    return 0;
}

size_t skip_repetition(repetition known, const uint8_t *data, size_t size, size_t from, size_t to)
{
    enum { STEP = 256 };
    if (from < known.reach + known.period)
        return from;
    size_t end = from - known.reach;
    size_t limit = MIN(size, to + known.reach);
    for (size_t step; end < limit; end += step) {
        step = MIN(limit - end, STEP);
        if (memcmp(data + end, data + end - known.period, step) != 0)
            break;
    }
    return MAX(end, from + known.reach) - known.reach;
}
