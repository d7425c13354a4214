# From the checkout: docker build -f docker/cuda.Dockerfile -t jhpp-cuda .
# JAX's wheels bring CUDA and cuDNN. The host supplies the driver, through docker run --gpus all.
FROM python:3.13-slim

COPY pyproject.toml README.md /opt/source/
COPY jhpp /opt/source/jhpp
RUN python -m pip install --no-cache-dir "/opt/source[cuda12]" \
    && rm -r /opt/source \
    && useradd --create-home --uid 1000 jhpp \
    && install -d -o jhpp /data

USER 1000
ENV HOME=/home/jhpp NVIDIA_DRIVER_CAPABILITIES=compute,utility
WORKDIR /data
ENTRYPOINT ["jhpp"]
CMD ["--help"]
