FROM python:3.11-slim
ENV PYTHONUNBUFFERED=1
COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && rm -r /source \
    && useradd --uid 10001 --create-home remnant
USER 10001
WORKDIR /home/remnant
RUN python -c "from app.engine.compiling import compile_stages; compile_stages()"
EXPOSE 8000
CMD ["remnant", "serve", "--host", "0.0.0.0", "--port", "8000"]
