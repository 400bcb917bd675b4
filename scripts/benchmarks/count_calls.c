/* Counts MPI calls through the profiling interface, so that those of hypre and mpi4py count too. */
#include <mpi.h>

/* Sends and receives together; collectives; and those of them in which every rank addresses every other. */
long long mpi_calls[3];

#define COUNT(name, kind, amount, parameters, arguments) \
    int MPI_##name parameters { mpi_calls[kind] += amount; return PMPI_##name arguments; }
#define SEND(name) \
    COUNT(name, 0, 1, (const void *b, int n, MPI_Datatype t, int to, int tag, MPI_Comm c, MPI_Request *r), \
          (b, n, t, to, tag, c, r))

SEND(Isend)
SEND(Issend)
COUNT(Send, 0, 1, (const void *b, int n, MPI_Datatype t, int to, int tag, MPI_Comm c), (b, n, t, to, tag, c))
COUNT(Irecv, 0, 1, (void *b, int n, MPI_Datatype t, int from, int tag, MPI_Comm c, MPI_Request *r),
      (b, n, t, from, tag, c, r))
COUNT(Recv, 0, 1, (void *b, int n, MPI_Datatype t, int from, int tag, MPI_Comm c, MPI_Status *s),
      (b, n, t, from, tag, c, s))
COUNT(Mrecv, 0, 1, (void *b, int n, MPI_Datatype t, MPI_Message *m, MPI_Status *s), (b, n, t, m, s))
COUNT(Start, 0, 1, (MPI_Request *r), (r))
COUNT(Startall, 0, n, (int n, MPI_Request *r), (n, r))

COUNT(Allreduce, 1, 1, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op o, MPI_Comm c), (a, b, n, t, o, c))
COUNT(Scan, 1, 1, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op o, MPI_Comm c), (a, b, n, t, o, c))
COUNT(Bcast, 1, 1, (void *b, int n, MPI_Datatype t, int root, MPI_Comm c), (b, n, t, root, c))
COUNT(Barrier, 1, 1, (MPI_Comm c), (c))
COUNT(Ibarrier, 1, 1, (MPI_Comm c, MPI_Request *r), (c, r))
COUNT(Allgather, 1, 1, (const void *a, int n, MPI_Datatype s, void *b, int m, MPI_Datatype t, MPI_Comm c),
      (a, n, s, b, m, t, c))
COUNT(Allgatherv, 1, 1,
      (const void *a, int n, MPI_Datatype s, void *b, const int *m, const int *d, MPI_Datatype t, MPI_Comm c),
      (a, n, s, b, m, d, t, c))

COUNT(Alltoall, 2, 1, (const void *a, int n, MPI_Datatype s, void *b, int m, MPI_Datatype t, MPI_Comm c),
      (a, n, s, b, m, t, c))
COUNT(Alltoallv, 2, 1,
      (const void *a, const int *n, const int *e, MPI_Datatype s, void *b, const int *m, const int *d,
       MPI_Datatype t, MPI_Comm c),
      (a, n, e, s, b, m, d, t, c))
