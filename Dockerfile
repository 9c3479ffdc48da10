FROM python:3.12-slim

RUN useradd --create-home --uid 10001 equishift
COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source

USER equishift
WORKDIR /home/equishift
ENV NUMBA_CACHE_DIR=/home/equishift/kernels PYTHONUNBUFFERED=1
# Containers then start at once on the processor that built the image; on any other they compile again.
RUN python -m workers.warm_up

EXPOSE 8000
CMD ["equishift", "serve", "--host", "0.0.0.0"]
