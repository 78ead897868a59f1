/* Preloaded into the daemon, this makes the start of each BREAK hang for ever,
 * as a driver can, after it has made the file $STUCK_MARK. */
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int ioctl(int fd, unsigned long request, ...) {
    if (request == TIOCSBRK) {
        close(creat(getenv("STUCK_MARK"), 0600));
        for (;;)
            pause();
    }
    va_list arguments;
    va_start(arguments, request);
    int result = syscall(SYS_ioctl, fd, request, va_arg(arguments, void *));
    va_end(arguments);
    return result;
}
