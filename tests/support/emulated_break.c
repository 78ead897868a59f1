/* Preloaded into an ARM binary under qemu-user, which refuses TIOCSBRK and TIOCCBRK.
 * Linux accepts both on a PTY and does nothing, and so does this. */
#define _GNU_SOURCE
#include <stdarg.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The programs that rackline starts are the host's, and cannot load this library. */
__attribute__((constructor)) static void hide_from_children(void) {
    unsetenv("LD_PRELOAD");
}

int ioctl(int fd, unsigned long request, ...) {
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (request == TIOCSBRK || request == TIOCCBRK)
        return isatty(fd) ? 0 : -1;
    return syscall(SYS_ioctl, fd, request, argument);
}
