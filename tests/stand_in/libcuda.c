// The one function through which cuda-bindings finds all the others. driver.py supplies them.
static void* (*find)(const char*);

void supply(void* (*finder)(const char*)) { find = finder; }

int cuGetProcAddress_v2(const char* name, void** function, int version, unsigned long long flags, int* status) {
    *function = find(name);
    if (status) *status = *function == 0;
    return 0;
}
