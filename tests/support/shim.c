/* Preloaded into the daemon, this gives a PTY the habits of a serial driver, and
 * stands in for the resolver. Files in the folder $SHIM steer it; see shim.py. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netdb.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PATH_OF(name) path_of((char[PATH_MAX]){0}, name)

static const char *path_of(char *buffer, const char *name) {
    snprintf(buffer, PATH_MAX, "%s/%s", getenv("SHIM"), name);
    return buffer;
}

static int is_set(const char *name) {
    return access(PATH_OF(name), F_OK) == 0;
}

static void count(const char *name) {
    int file = open(PATH_OF(name), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (file < 0 || write(file, ".", 1) != 1)
        abort();
    syscall(SYS_close, file);
}

/* The mark goes behind all that was written before, as a BREAK does. */
static void mark_break(int tty) {
    for (const char *rest = "<BREAK>"; *rest;) {
        ssize_t written = write(tty, rest, strlen(rest));
        if (written > 0)
            rest += written;
        else if (errno == EAGAIN)
            poll(&(struct pollfd){tty, POLLOUT, 0}, 1, 10);
        else
            return;
    }
}

static int read_modem_lines(int *lines) {
    if (unlink(PATH_OF("fail-one-modem-read")) == 0) {
        errno = EIO;
        return -1;
    }
    *lines = TIOCM_DTR | TIOCM_RTS | (is_set("carrier") ? TIOCM_CD : 0);
    return 0;
}

int ioctl(int fd, unsigned long request, ...) {
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (request == TIOCMGET && is_set("modem-lines"))
        return read_modem_lines(argument);
    if ((request == TIOCMSET || request == TIOCMBIS) && is_set("modem-lines"))
        return 0;
    if (request == TIOCSBRK)
        mark_break(fd);
    return syscall(SYS_ioctl, fd, request, argument);
}

static int is_last_descriptor_of_a_tty(int fd) {
    struct stat own, other;
    if (!isatty(fd) || fstat(fd, &own) != 0)
        return 0;
    for (int each = 0; each < 1024; each++)
        if (each != fd && fstat(each, &other) == 0 && other.st_rdev == own.st_rdev)
            return 0;
    return 1;
}

int close(int fd) {
    if (is_set("hold-close") && is_last_descriptor_of_a_tty(fd)) {
        count("closes");
        while (is_set("hold-close"))
            usleep(20000);
    }
    return syscall(SYS_close, fd);
}

/* No name reaches the real resolver. Each waits as it would for three dead name servers. */
int getaddrinfo(const char *host, const char *service, const struct addrinfo *hints,
                struct addrinfo **found) {
    typeof(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
    struct addrinfo numeric = hints ? *hints : (struct addrinfo){0};
    numeric.ai_flags |= AI_NUMERICHOST;
    if (real(host, service, &numeric, found) == 0)
        return 0;
    count("lookups");
    sleep(30);
    return EAI_AGAIN;
}

int socket(int family, int type, int protocol) {
    if (family == AF_INET6 && is_set("no-ipv6")) {
        errno = EAFNOSUPPORT;
        return -1;
    }
    return syscall(SYS_socket, family, type, protocol);
}
