# From the checkout: docker build -f docker/cpu.Dockerfile -t jhpp .
FROM python:3.13-slim

COPY pyproject.toml README.md /opt/source/
COPY jhpp /opt/source/jhpp
RUN python -m pip install --no-cache-dir "/opt/source" \
    && rm -r /opt/source \
    && useradd --create-home --uid 1000 jhpp \
    && install -d -o jhpp /data

USER 1000
ENV HOME=/home/jhpp
WORKDIR /data
ENTRYPOINT ["jhpp"]
CMD ["--help"]
