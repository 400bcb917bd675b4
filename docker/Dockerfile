# From the top of the checkout:
#   docker build -f docker/Dockerfile -t poincare-petsc .
#   docker run --rm poincare-petsc mpiexec -n 16 python run.py
FROM debian:13-slim

# PETSc and the compiler have a layer of their own, which a change to the package leaves alone.
COPY scripts/setup /opt/poincare-petsc/scripts/setup
RUN /opt/poincare-petsc/scripts/setup --system && apt-get clean && rm -rf /var/lib/apt/lists/*

COPY . /opt/poincare-petsc
RUN chmod -R a+rX /opt/poincare-petsc \
    && PIP_NO_CACHE_DIR=1 /opt/poincare-petsc/scripts/setup

# The working folder is open to all, so that `docker run --user` works with any number.
RUN (id poincare >/dev/null 2>&1 || useradd --uid 1000 --no-create-home --home-dir /tmp poincare) \
    && install -d -m 1777 /demo \
    && install -m 644 /opt/poincare-petsc/run.py /demo/run.py
ENV HOME=/tmp
ENV LANG=C.UTF-8

# Ranks talk through shared memory. It is backed by /tmp, as Docker gives /dev/shm only 64 MB, and it
# does without reading another process's memory, which a container may forbid.
ENV OMPI_MCA_pml=ob1
ENV OMPI_MCA_btl=self,sm
ENV OMPI_MCA_btl_sm_backing_directory=/tmp
ENV OMPI_MCA_smsc=^cma
# Containers share the host's cores, so ranks are not pinned to them.
ENV PRTE_MCA_hwloc_default_binding_policy=none

USER poincare
WORKDIR /demo
ENTRYPOINT ["/opt/poincare-petsc/docker/entrypoint"]
CMD ["mpiexec", "-n", "4", "python", "run.py"]
