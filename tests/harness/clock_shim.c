/* Moves PostgreSQL's clock by OFFSET seconds. Under a clock that libfaketime has set back, its timeouts fire early
 * and end busy connections. It reads the time in a signal handler, so these functions keep no state. */

#include <sys/time.h>
#include <time.h>

int gettimeofday(struct timeval *restrict now, void *restrict zone) {
    (void)zone;
    struct timespec real = {0};
    int outcome = clock_gettime(CLOCK_REALTIME, &real);
    now->tv_sec = real.tv_sec + OFFSET;
    now->tv_usec = real.tv_nsec / 1000;
    return outcome;
}

time_t time(time_t *copy) {
    struct timeval now;
    gettimeofday(&now, NULL);
    if (copy) {
        *copy = now.tv_sec;
    }
    return now.tv_sec;
}
